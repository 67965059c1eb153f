import { type Clock, sleep, succeedsWithin, systemClock, withDeadline } from "../stream/clock.ts";
import { asError, CulvertError, ignore } from "../stream/error.ts";
import { WireReader } from "../stream/reader.ts";
import { drain, negotiate, type Wire } from "../stream/wire.ts";
import { SessionCore } from "./core.ts";
import {
  Ask,
  type Connection,
  encodeJoin,
  type JoinMessage,
  PROBE,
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
/** A proxy before a listener that restarts looks like one too, so a forwarder waits this long. */
const REFUSED_MS = 10_000;
/** The pauses after that: only a person can mend it, and each attempt is a line in their log. */
const MIN_REFUSED_PAUSE_MS = 2000;
const MAX_REFUSED_PAUSE_MS = 30_000;
/** A probe waits this long for the listener to close, so that no carrier sees a reset. */
const PROBE_GOODBYE_MS = 500;

interface SessionConnectorOptions {
  /** Makes a new authenticated connection, resolving the name anew. */
  connect(signal: AbortSignal): Promise<Connection>;
  /** The address, for messages. */
  address: string;
  timeout: number;
  keepalive: number;
  resume: number;
  clock?: Clock;
  random?(): number;
  onConnected?(connection: Connection, resumed: boolean, session: SessionCore): void;
  onDetached?(error: CulvertError): void;
  /** An attempt has failed, and the next is `pause` milliseconds away. */
  onRetry?(error: CulvertError, pause: number, shutOut: boolean): void;
}

interface Joined {
  connection: Connection;
  reply: JoinMessage;
  wire: Wire;
  joinTime: number;
}

function full(): CulvertError {
  return new CulvertError("refused", "the listener takes no more sessions");
}

/** The wire has no code for it, only the words with which the session is ended. */
function isRevocation(cause: CulvertError | undefined): boolean {
  return cause?.message.endsWith("key was revoked") ?? false;
}

/** `patiently` gives up only on a refused key or bad usage, and `forever` never does. */
export type Persistence = "once" | "patiently" | "forever";

/** The connector's side: starts sessions, and finds each a new link when it loses one. */
export class SessionConnector {
  readonly #options: SessionConnectorOptions;
  readonly #clock: Clock;
  readonly #tickets = new WeakMap<SessionCore, Ticket>();
  /** A move that is under way. */
  #moving: Promise<void> | undefined;
  /** The last session ended for a revoked key, so the first refusal is believed. */
  #revoked = false;

  constructor(options: SessionConnectorOptions) {
    this.#options = options;
    this.#clock = options.clock ?? systemClock;
  }

  async start(
    persistence: Persistence,
    signal: AbortSignal,
  ): Promise<SessionCore> {
    const { keepalive, resume } = this.#options;
    const { connection, reply, wire, joinTime } = await this.#persist(
      persistence,
      signal,
      async () => {
        const joined = await this.#join(signal, () => ({ kind: Ask.start, resume }));
        if (joined.reply.kind === Verdict.granted) return joined;
        joined.wire.abort(full());
        throw full();
      },
      this.#revoked ? 0 : REFUSED_MS,
    );
    const over = new AbortController();
    const session: SessionCore = new SessionCore({
      side: "client",
      drainsResets: true,
      memory: new MemoryShare(),
      keepalive,
      resume: Math.min(resume, reply.resume),
      clock: this.#clock,
      onDetached: async (error) => {
        // The listener drops the old link as it takes the new one, and we may hear of that first.
        const { resumptions } = session;
        if (this.#moving) await this.#moving;
        if (session.resumptions !== resumptions) return;
        if (session.isOpen) this.#options.onDetached?.(error);
        else if (isRevocation(await session.ended)) return session.abandon(error);
        this.#resume(session, over.signal).catch((error) => {
          session.abandon(asError(error, "broken"));
        });
      },
    });
    this.#tickets.set(session, new Ticket(connection));
    session.ended.then((cause) => this.#revoked = isRevocation(cause));
    session.released.then(() => over.abort());
    session.attach(wire, joinTime);
    this.#options.onConnected?.(connection, false, session);
    return session;
  }

  /** Authenticates and leaves, with no session. Returns the connection, which is closed. */
  probe(persistence: Persistence, signal: AbortSignal): Promise<Connection> {
    return this.#persist(persistence, signal, async () => {
      const { connection, reply, wire } = await this.#join(signal, () => PROBE);
      await succeedsWithin(PROBE_GOODBYE_MS, wire.end().then(() => drain(wire)));
      wire.abort("the probe is over");
      if (reply.kind === Verdict.full) throw full();
      return connection;
    });
  }

  /** Carries `session` on over `connection`, in place of a link that works. */
  async move(session: SessionCore, connection: Connection): Promise<void> {
    const resume = async (): Promise<void> => {
      if (!session.isOpen || !session.isAttached) {
        connection.wire.abort("it came too late");
        throw new CulvertError("broken", "the session has no link to replace");
      }
      const connect = (): Promise<Connection> => Promise.resolve(connection);
      this.#attach(session, await this.#join(undefined, this.#proofFor(session), connect));
    };
    const moved = resume();
    this.#moving = moved.catch(ignore);
    await moved.finally(() => this.#moving = undefined);
  }

  async #resume(session: SessionCore, signal: AbortSignal): Promise<void> {
    const attempt = (): Promise<Joined> => this.#join(signal, this.#proofFor(session));
    const joined = await this.#persist("forever", signal, attempt);
    this.#attach(session, joined);
    if (session.isOpen) this.#options.onConnected?.(joined.connection, true, session);
  }

  #proofFor(session: SessionCore): (connection: Connection) => Partial<JoinMessage> {
    const ticket = this.#tickets.get(session)!;
    return (connection) => ({
      kind: Ask.resume,
      id: ticket.id,
      proof: ticket.prove("client", connection),
    });
  }

  #attach(session: SessionCore, { connection, reply, wire, joinTime }: Joined): void {
    const ticket = this.#tickets.get(session)!;
    if (reply.kind !== Verdict.granted || !ticket.verify("server", connection, reply.proof)) {
      const lost = new CulvertError(
        "broken",
        "could not resume: the listener no longer has the session",
      );
      wire.abort(lost);
      throw lost;
    }
    session.attach(wire, joinTime);
  }

  #join(
    outer: AbortSignal | undefined,
    request: (connection: Connection) => Partial<JoinMessage>,
    connect = this.#options.connect,
  ): Promise<Joined> {
    const { timeout, address } = this.#options;
    const deadline = { timeout, what: address, signal: outer, clock: this.#clock };
    return withDeadline(deadline, async (signal) => {
      const connection = await connect(signal);
      const reader = new WireReader(connection.wire);
      return await negotiate(connection.wire, signal, async () => {
        const start = this.#clock.now();
        await connection.wire.write(encodeJoin(request(connection)));
        const reply = await readJoin(reader, Verdict);
        return { connection, reply, wire: reader.rest(), joinTime: this.#clock.now() - start };
      });
    });
  }

  /** Refusals that have lasted for `doubt` mean that we are shut out. */
  async #persist<T>(
    persistence: Persistence,
    signal: AbortSignal,
    attempt: () => Promise<T>,
    doubt = Infinity,
  ): Promise<T> {
    const { random = Math.random, onRetry } = this.#options;
    let authFailures = 0;
    let refusedSince = 0;
    for (let ceiling = MIN_PAUSE_MS;; ceiling *= 2) {
      try {
        return await attempt();
      } catch (thrown) {
        signal.throwIfAborted();
        const error = asError(thrown, "connect");
        authFailures = error.kind === "auth" ? authFailures + 1 : 0;
        const refused = authFailures >= AUTH_FAILURES_TO_BELIEVE;
        const hopeless = refused || error.kind === "usage";
        if (persistence === "once" || persistence === "patiently" && hopeless) throw error;
        if (authFailures === 1) refusedSince = this.#clock.now();
        const shutOut = authFailures > 0 && this.#clock.now() - refusedSince >= doubt;
        ceiling = shutOut
          ? Math.min(Math.max(ceiling, MIN_REFUSED_PAUSE_MS), MAX_REFUSED_PAUSE_MS)
          : Math.min(refused ? 2 * ceiling : ceiling, MAX_PAUSE_MS);
        // Jitter keeps the clients of a restarted listener from all coming back together.
        const pause = Math.round(ceiling * (1 + random()) / 2);
        onRetry?.(error, pause, shutOut);
        await sleep(pause, signal, this.#clock);
      }
    }
  }
}
