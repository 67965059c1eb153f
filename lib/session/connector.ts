import { type Clock, sleep, systemClock, withDeadline } from "../stream/clock.ts";
import { asError, CulvertError } from "../stream/error.ts";
import { WireReader } from "../stream/reader.ts";
import { negotiate, type Wire } from "../stream/wire.ts";
import { SessionCore } from "./core.ts";
import {
  Ask,
  type Connection,
  encodeJoin,
  type JoinMessage,
  readJoin,
  Ticket,
  Verdict,
} from "./join.ts";
import { MemoryShare } from "./memory.ts";

/** The first attempt is made at once. The pause before each further one doubles between these. */
const MIN_PAUSE_MS = 100;
const MAX_PAUSE_MS = 5000;
/** A cut handshake looks like a wrong key, so only repeated failures are taken for one. */
const AUTH_FAILURES_TO_BELIEVE = 3;

export interface SessionConnectorOptions {
  /** Makes a new authenticated connection, resolving the name anew. */
  connect(signal: AbortSignal): Promise<Connection>;
  /** The address, for messages. */
  address: string;
  timeout: number;
  keepalive: number;
  resume: number;
  clock?: Clock;
  random?(): number;
  onConnected?(connection: Connection, resumed: boolean): void;
  onDetached?(error: CulvertError): void;
  /** An attempt has failed, and the next is `pause` milliseconds away. */
  onRetry?(error: CulvertError, pause: number): void;
}

/** `patiently` gives up only on a refused key or bad usage, and `forever` never does. */
export type Persistence = "once" | "patiently" | "forever";

/** The connector's side: starts sessions, and finds each a new link when it loses one. */
export class SessionConnector {
  readonly #options: SessionConnectorOptions;
  readonly #clock: Clock;

  constructor(options: SessionConnectorOptions) {
    this.#options = options;
    this.#clock = options.clock ?? systemClock;
  }

  async start(persistence: Persistence, signal: AbortSignal): Promise<SessionCore> {
    const { keepalive, resume } = this.#options;
    const { connection, reply, wire, joinTime } = await this.#persist(
      persistence,
      signal,
      async () => {
        const joined = await this.#join(signal, () => ({ kind: Ask.start, resume }));
        if (joined.reply.kind === Verdict.granted) return joined;
        const full = new CulvertError("refused", "the listener takes no more sessions");
        joined.wire.abort(full);
        throw full;
      },
    );
    const ticket = new Ticket(connection);
    const over = new AbortController();
    const session: SessionCore = new SessionCore({
      side: "client",
      drainsResets: true,
      memory: new MemoryShare(),
      keepalive,
      resume: Math.min(resume, reply.resume),
      clock: this.#clock,
      onDetached: (error) => {
        if (session.isOpen) this.#options.onDetached?.(error);
        this.#resume(session, ticket, over.signal).catch((error) => {
          session.abandon(asError(error, "broken"));
        });
      },
    });
    session.released.then(() => over.abort());
    session.attach(wire, joinTime);
    this.#options.onConnected?.(connection, false);
    return session;
  }

  async #resume(session: SessionCore, ticket: Ticket, signal: AbortSignal): Promise<void> {
    const request = (connection: Connection): Partial<JoinMessage> => {
      return { kind: Ask.resume, id: ticket.id, proof: ticket.prove("client", connection) };
    };
    const { connection, reply, wire, joinTime } = await this.#persist(
      "forever",
      signal,
      () => this.#join(signal, request),
    );
    if (reply.kind !== Verdict.granted || !ticket.verify("server", connection, reply.proof)) {
      const lost = new CulvertError(
        "broken",
        "could not resume: the listener no longer has the session",
      );
      wire.abort(lost);
      throw lost;
    }
    session.attach(wire, joinTime);
    if (session.isOpen) this.#options.onConnected?.(connection, true);
  }

  #join(
    outer: AbortSignal,
    request: (connection: Connection) => Partial<JoinMessage>,
  ): Promise<{ connection: Connection; reply: JoinMessage; wire: Wire; joinTime: number }> {
    const { timeout, address } = this.#options;
    const deadline = { timeout, what: address, signal: outer, clock: this.#clock };
    return withDeadline(deadline, async (signal) => {
      const connection = await this.#options.connect(signal);
      const reader = new WireReader(connection.wire);
      return await negotiate(connection.wire, signal, async () => {
        const start = this.#clock.now();
        await connection.wire.write(encodeJoin(request(connection)));
        const reply = await readJoin(reader, Verdict);
        return { connection, reply, wire: reader.rest(), joinTime: this.#clock.now() - start };
      });
    });
  }

  async #persist<T>(
    persistence: Persistence,
    signal: AbortSignal,
    attempt: () => Promise<T>,
  ): Promise<T> {
    const { random = Math.random, onRetry } = this.#options;
    let authFailures = 0;
    for (let ceiling = MIN_PAUSE_MS;; ceiling = Math.min(2 * ceiling, MAX_PAUSE_MS)) {
      try {
        return await attempt();
      } catch (thrown) {
        signal.throwIfAborted();
        const error = asError(thrown, "connect");
        authFailures = error.kind === "auth" ? authFailures + 1 : 0;
        const refused = authFailures >= AUTH_FAILURES_TO_BELIEVE;
        const hopeless = refused || error.kind === "usage";
        if (persistence === "once" || persistence === "patiently" && hopeless) throw error;
        if (refused) ceiling = Math.min(2 * ceiling, MAX_PAUSE_MS);
        // Jitter keeps the clients of a restarted listener from all coming back together.
        const pause = Math.round(ceiling * (1 + random()) / 2);
        onRetry?.(error, pause);
        await sleep(pause, signal, this.#clock);
      }
    }
  }
}
