// The connector's search for a name: at every relay and on the local network, all at once.
import { dial } from "../../carrier/dial.ts";
import { NoSuchName, reachName } from "../../relay/reach.ts";
import { sleep } from "../../stream/clock.ts";
import { asError, CulvertError, ignore } from "../../stream/error.ts";
import type { Wire } from "../../stream/wire.ts";
import { connectToAny } from "../../system/connect_any.ts";
import type { ConnectorAuth } from "../../transport/connector.ts";
import type { Secured } from "../../transport/layers.ts";
import type { Path } from "../events.ts";
import type { Meeting } from "./meeting.ts";

/** Whoever answers for the name gets one guess at the code, so only this many do. */
const MAX_GUESSES = 3;
/** How long the local network has to answer: alone, and beside a relay. */
const LOCAL_WAIT_MS = 3000;
const LOCAL_WAIT_BESIDE_RELAY_MS = 1000;

export type Handshake = (wire: Wire, auth: ConnectorAuth, signal: AbortSignal) => Promise<Secured>;

/** Someone who claims the name. One listener has one `id`, by however many ways it is found. */
interface Candidate {
  wire: Wire;
  id: string;
  path: Path;
}

export class Finder {
  readonly #name: string;
  readonly #meeting: Meeting;
  readonly #handshake: Handshake;
  /** The ids of the listeners that have had their guess, or are having it. */
  readonly #guessers = new Set<string>();
  /** The code exchanges that are under way. One that is not answered gives its guess back. */
  readonly #exchanges = new Set<Promise<unknown>>();

  constructor(name: string, meeting: Meeting, handshake: Handshake) {
    this.#name = name;
    this.#meeting = meeting;
    this.#handshake = handshake;
  }

  /** The first candidate that passes the handshake, or else the failure that says most. */
  async find(auth: ConnectorAuth, outer: AbortSignal): Promise<Secured & { path: Path }> {
    const over = new AbortController();
    const signal = AbortSignal.any([outer, over.signal]);
    const found = Promise.withResolvers<Secured & { path: Path }>();
    const errors: CulvertError[] = [];
    let pending = 0;

    const track = (work: Promise<unknown>): void => {
      pending++;
      work.catch((error) => errors.push(asError(error, "connect"))).then(() => {
        if (--pending === 0) found.reject(this.#explain(errors));
      });
    };
    const consider = (candidate: Promise<Candidate>): void =>
      track(candidate.then(async ({ wire, id, path }) => {
        const secured = await this.#prove(wire, id, auth, signal);
        if (signal.aborted) return secured.wire.abort(signal.reason);
        over.abort(new CulvertError("broken", "the listener was found another way"));
        found.resolve({ ...secured, path });
      }));

    for (const relay of this.#meeting.relays) {
      consider(reachName(relay, this.#name, signal).then((join) => ({ ...join, path: "relay" })));
    }
    if (this.#meeting.direct) track(this.#lookLocally(consider, signal));
    return await found.promise;
  }

  async #lookLocally(
    consider: (candidate: Promise<Candidate>) => void,
    signal: AbortSignal,
  ): Promise<void> {
    const { browse } = await import("../../system/discovery.ts");
    const stop = new AbortController();
    const wait = this.#meeting.relays.length > 0 ? LOCAL_WAIT_BESIDE_RELAY_MS : LOCAL_WAIT_MS;
    const browsing = browse(this.#name, stop.signal, ({ id, ips, port }) => {
      const connect = (host: string, signal?: AbortSignal): Promise<Wire> =>
        dial({ kind: "tcp", host, port }, { signal });
      const connected = connectToAny(ips, signal, connect, (late) => late.abort("too late"));
      consider(connected.then((wire) => ({ wire, id, path: "direct" })));
    });
    await Promise.race([
      sleep(wait, AbortSignal.any([signal, stop.signal])),
      browsing.catch(ignore),
    ]);
    stop.abort();
  }

  async #prove(wire: Wire, id: string, auth: ConnectorAuth, signal: AbortSignal): Promise<Secured> {
    if (auth.kind !== "code") return await this.#handshake(wire, auth, signal);
    // A typo must cost a listener one try, and not one for each way to it.
    const isBarred = (): boolean => this.#guessers.has(id) || this.#guessers.size >= MAX_GUESSES;
    while (isBarred() && this.#exchanges.size > 0) await Promise.race(this.#exchanges);
    if (auth.key) return await this.#handshake(wire, auth, signal);
    if (isBarred()) return await this.#handshake(wire, { ...auth, tried: true }, signal);
    const guess: ConnectorAuth = { ...auth };
    const secured = this.#handshake(wire, guess, signal).finally(() => {
      auth.key ??= guess.key;
      if (!guess.tried) this.#guessers.delete(id);
      this.#exchanges.delete(settled);
    });
    const settled: Promise<unknown> = secured.catch(ignore);
    this.#guessers.add(id);
    this.#exchanges.add(settled);
    return await secured;
  }

  #explain(errors: CulvertError[]): CulvertError {
    const rank = (error: CulvertError): number =>
      error.kind === "auth" ? 0 : error instanceof NoSuchName ? 2 : 1;
    return errors.toSorted((a, b) => rank(a) - rank(b))[0] ?? new CulvertError(
      "connect",
      `nobody on this network answers for the name ${this.#name}, or multicast is blocked`,
      "run `culvert connect HOST:PORT` with the listener's address, or set CULVERT_RELAY at both ends",
    );
  }
}
