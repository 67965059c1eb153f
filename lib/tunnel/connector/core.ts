// The connector with forwards: keeps its ports open and a session up, for as long as it runs.
import { formatAddress } from "../../address/address.ts";
import { cannotListen } from "../../carrier/listen.ts";
import { resolveForListening } from "../../system/resolve.ts";
import type { ChannelWire, Urgency } from "../../session/channel.ts";
import type { Persistence } from "../../session/connector.ts";
import { abortable, sleep, systemClock } from "../../stream/clock.ts";
import { CulvertError, ignore } from "../../stream/error.ts";
import type { Wire } from "../../stream/wire.ts";
import type { Connector } from "./connector.ts";
import type { Forward } from "./forward_spec.ts";
import { forwardClient, forwardSocks, type LocalOptions } from "./local_forwards.ts";
import { RemoteForwards, type RemoteOptions } from "./remote_forwards.ts";
import { openPort, type Port } from "../targets.ts";

/** Local connections that wait for a link. The oldest, which may well have left, give way. */
const MAX_WAITING = 1024;
/** A listener that ends each session at once is not asked for a new one more often than this. */
const MIN_SESSION_MS = 1000;

export interface TunnelCoreOptions extends RemoteOptions {
  connector: Connector;
  forwards: Forward[];
  /** How hard to try for the first session. */
  first: Persistence;
  /** False for a carrier that can be opened only once. */
  reconnects: boolean;
}

export class TunnelCore {
  readonly forwards: Forward[];
  readonly #connector: Connector;
  readonly #options: TunnelCoreOptions;
  readonly #ports = new Map<Forward, Port>();
  #remote: RemoteForwards | undefined;
  readonly #waiting: PromiseWithResolvers<void>[] = [];

  constructor(options: TunnelCoreOptions) {
    this.#options = options;
    this.forwards = options.forwards;
    this.#connector = options.connector;
    this.#connector.onResumed = () => this.#onLink();
  }

  /** Where `forward` listens, with the port that was really bound. */
  addressOf(forward: Forward): string {
    return this.#remote?.bound.get(forward) ??
      formatAddress(this.#ports.get(forward)?.address ?? forward.listen);
  }

  /** Runs until `signal` fires, and then throws its reason. Rejects if the start fails. */
  async run(signal: AbortSignal): Promise<void> {
    const { first, reconnects, address, report } = this.#options;
    try {
      await abortable(Promise.all(await this.#startSession(first, signal)), signal);
      await this.#openPorts();
      while (true) {
        const startedAt = systemClock.now();
        const cause = await abortable(this.#connector.session!.ended, signal);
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
    const session = await this.#connector.start(persistence, signal);
    const remote = this.#remote = new RemoteForwards(session, this.#options);
    this.#onLink();
    return this.forwards.filter(({ kind }) => kind === "remote").map((one) => remote.maintain(one));
  }

  #onLink(): void {
    for (const { resolve } of this.#waiting.splice(0)) resolve();
  }

  async #openPorts(): Promise<void> {
    const options: LocalOptions = { ...this.#options, open: this.#open.bind(this) };
    for (const forward of this.forwards) {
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
  async #open(request: object, urgency: Urgency): Promise<ChannelWire> {
    while (true) {
      const { session } = this.#connector;
      if (session?.isOpen && session.isAttached) return session.channels.open(request, urgency);
      const linkUp = Promise.withResolvers<void>();
      if (this.#waiting.push(linkUp) > MAX_WAITING) {
        this.#waiting.shift()!.reject(
          new CulvertError("local", "too many connections are waiting for the link"),
        );
      }
      await linkUp.promise;
    }
  }

  async #stop(): Promise<void> {
    const reason = new CulvertError("broken", "the connector is stopping");
    for (const port of this.#ports.values()) port.close();
    for (const { reject } of this.#waiting.splice(0)) reject(reason);
    await this.#connector.session?.leave();
  }
}
