// The connector with forwards: keeps its ports open and a session up, for as long as it runs.
import { formatAddress } from "../net/address.ts";
import { cannotListen } from "../net/listen.ts";
import { resolveForListening } from "../net/resolve.ts";
import type { ChannelWire } from "../session/channel.ts";
import type { Dialer, Persistence } from "../session/dialer.ts";
import type { Endpoint } from "../session/endpoint.ts";
import { abortable, sleep, succeedsWithin, systemClock } from "../stream/clock.ts";
import { CulvertError, ignore } from "../stream/error.ts";
import { outcome } from "../stream/queue.ts";
import type { Wire } from "../stream/wire.ts";
import { GOODBYE_MS } from "./acceptor.ts";
import type { Forward } from "./forward_spec.ts";
import { forwardClient, forwardSocks, type LocalOptions } from "./local_forwards.ts";
import { RemoteForwards, type RemoteOptions } from "./remote_forwards.ts";
import { openPort, type Port } from "./targets.ts";

/** Local connections that wait for a link. Further ones are reset. */
export const MAX_WAITING = 1024;
/** A listener that ends each session at once is not asked for a new one more often than this. */
const MIN_SESSION_MS = 1000;

export interface ForwarderOptions extends RemoteOptions {
  dialer: Dialer;
  forwards: Forward[];
  /** How hard to try for the first session. */
  first: Persistence;
  /** False for a carrier that can be opened only once. */
  reconnects: boolean;
}

export class Forwarder {
  /** The current session, or the last. */
  session: Endpoint | undefined;
  readonly #options: ForwarderOptions;
  readonly #ports = new Map<Forward, Port>();
  #remote: RemoteForwards | undefined;
  #linkUp = outcome();
  #waiting = 0;

  constructor(options: ForwarderOptions) {
    this.#options = options;
  }

  /** Where `forward` listens, with the port that was really bound. */
  addressOf(forward: Forward): string {
    return this.#remote?.bound.get(forward) ??
      formatAddress(this.#ports.get(forward)?.address ?? forward.listen);
  }

  /** Call this whenever the dialer has made a link. */
  onLink(): void {
    this.#linkUp.resolve();
    this.#linkUp = outcome();
  }

  /** Runs until `signal` fires, and then throws its reason. Rejects if the start fails. */
  async run(signal: AbortSignal): Promise<void> {
    const { first, reconnects, address, report } = this.#options;
    try {
      await abortable(Promise.all(await this.#startSession(first, signal)), signal);
      await this.#openPorts();
      while (true) {
        const startedAt = systemClock.now();
        const cause = await abortable(this.session!.ended, signal);
        report({ event: "closed", address, reason: cause?.message });
        if (!reconnects && cause) throw cause;
        if (!reconnects) return;
        await sleep(startedAt + MIN_SESSION_MS - systemClock.now(), signal);
        for (const opened of await this.#startSession("forever", signal)) opened.catch(ignore);
      }
    } finally {
      await this.#stop();
    }
  }

  /** Returns a promise for each remote port. */
  async #startSession(persistence: Persistence, signal: AbortSignal): Promise<Promise<void>[]> {
    const { dialer, forwards } = this.#options;
    this.session = await dialer.start(persistence, signal);
    const remote = this.#remote = new RemoteForwards(this.session, this.#options);
    this.onLink();
    return forwards.filter(({ kind }) => kind === "remote").map((forward) =>
      remote.maintain(forward)
    );
  }

  async #openPorts(): Promise<void> {
    const options: LocalOptions = { ...this.#options, open: (request) => this.#open(request) };
    for (const forward of this.#options.forwards) {
      const { kind, listen, target } = forward;
      if (kind === "remote") continue;
      const onClient = (client: Wire): Promise<void> =>
        kind === "dynamic" ? forwardSocks(client, options) : forwardClient(client, target, options);
      try {
        const ips = listen.kind === "unix" ? [] : await resolveForListening(listen.host);
        this.#ports.set(forward, await openPort(listen, ips, onClient));
      } catch (error) {
        throw cannotListen(formatAddress(listen), error);
      }
      options.report({
        event: "listening",
        address: this.addressOf(forward),
        forward: kind,
        target: target && formatAddress(target),
      });
    }
  }

  /** Waits for a link, so that a new connection is not lost with a session that cannot resume. */
  async #open(request: object): Promise<ChannelWire> {
    try {
      if (++this.#waiting > MAX_WAITING) {
        throw new CulvertError("local", "too many connections are waiting for the link");
      }
      while (!this.session?.isOpen || !this.session.isAttached) await this.#linkUp.promise;
      return this.session.channels.open(request);
    } finally {
      this.#waiting--;
    }
  }

  async #stop(): Promise<void> {
    const reason = new CulvertError("broken", "the connector is stopping");
    for (const port of this.#ports.values()) port.close();
    this.#linkUp.reject(reason);
    if (!this.session) return;
    await succeedsWithin(GOODBYE_MS, this.session.close());
    this.session.abandon(reason);
  }
}
