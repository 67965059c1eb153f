import { type Persistence, SessionConnector } from "../../session/connector.ts";
import type { SessionCore } from "../../session/core.ts";
import { CulvertError } from "../../stream/error.ts";
import type { Wire } from "../../stream/wire.ts";
import { type ConnectorAuth, connectorHandshake } from "../../transport/connector.ts";
import type { Layers, Secured } from "../../transport/layers.ts";
import type { Report } from "../events.ts";

export interface ConnectorOptions {
  /** The listener, for messages. */
  address: string;
  dial(signal: AbortSignal): Promise<Wire>;
  /** Tried in turn, since a hello is addressed to one public key and the listener has only one. */
  candidates(): ConnectorAuth[];
  layers: Layers;
  timeout: number;
  keepalive: number;
  resume: number;
  nameOf?(key: string): string | undefined;
  report: Report;
}

/** The connector's front: makes links and sessions to one listener, and reports on them. */
export class Connector {
  readonly address: string;
  /** The current session, or the last. */
  session: SessionCore | undefined;
  /** The listener's public key, when it has one, and its name in the peers file or else that key. */
  key: string | undefined;
  name: string | undefined;
  /** How many links there have been. */
  links = 0;
  /** Called when a session has a new link. */
  onResumed: () => void = () => {};
  readonly options: ConnectorOptions;
  readonly #sessions: SessionConnector;
  #preferred = 0;

  constructor(options: ConnectorOptions) {
    const { address, report, nameOf } = this.options = options;
    this.address = address;
    this.#sessions = new SessionConnector({
      ...options,
      connect: (signal) => this.#connect(signal),
      onConnected: ({ peer }, resumed) => {
        this.links++;
        this.key = peer;
        this.name = peer && (nameOf?.(peer) ?? peer);
        report({ event: resumed ? "resumed" : "connected", address, peer: this.name });
        if (resumed) this.onResumed();
      },
      onDetached: ({ message: reason }) => {
        const resume = this.session!.resume / 1000;
        report({ event: "disconnected", address, peer: this.name, reason, resume });
      },
      onRetry({ message: reason, kind }, pause): void {
        report({ event: "reconnecting", address, reason, kind, delay: pause / 1000 });
      },
    });
  }

  async start(persistence: Persistence, signal: AbortSignal): Promise<SessionCore> {
    return this.session = await this.#sessions.start(persistence, signal);
  }

  /** Ends the session if the listener's key is no longer trusted. */
  dismissUnless(trusted: (key: string) => boolean): void {
    if (this.key && !trusted(this.key)) {
      this.session?.abandon(new CulvertError("broken", "the listener's key was revoked"));
    }
  }

  async #connect(signal: AbortSignal): Promise<Secured> {
    const { candidates, dial, layers } = this.options;
    const all = candidates();
    let refusal: unknown = new CulvertError("auth", "no public key is trusted");
    for (let tries = all.length; tries > 0; tries--) {
      const auth = all[this.#preferred % all.length];
      try {
        return await connectorHandshake(await dial(signal), auth, { ...layers, signal });
      } catch (error) {
        if (!(error instanceof CulvertError && error.kind === "auth")) throw error;
        refusal = error;
        this.#preferred++;
      }
    }
    throw refusal;
  }
}
