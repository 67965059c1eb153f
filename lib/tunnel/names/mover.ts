// The connector's side of the move from a relay to a direct path.
import { listen } from "../../carrier/listen.ts";
import type { SessionCore } from "../../session/core.ts";
import { decodeMetadata } from "../../session/frames.ts";
import { abortable, sleep, withDeadline } from "../../stream/clock.ts";
import { ignore } from "../../stream/error.ts";
import { outcome } from "../../stream/queue.ts";
import type { Wire } from "../../stream/wire.ts";
import type { Secured } from "../../transport/layers.ts";
import {
  ATTEMPT_MS,
  decodeOffer,
  encodeOffer,
  MAX_CANDIDATES,
  meetsOnLoopback,
  startAttempt,
} from "./attempt.ts";
import type { Meeting } from "./meeting.ts";

/** Nearly every punch that ever works does so at once, so there are few attempts on each link. */
const PAUSES_MS = [0, 2000, 30_000];
/** Our dials, the peer's, and the punch. */
const MAX_HANDSHAKES = 2 * MAX_CANDIDATES + 1;

interface MoveOptions {
  name: string;
  meeting: Meeting;
  session: SessionCore;
  handshake(wire: Wire, signal: AbortSignal): Promise<Secured>;
  /** Resumes the session on `link`. */
  move(link: Secured): Promise<void>;
  /** Fires when the link through the relay is gone. */
  signal: AbortSignal;
}

/** Never rejects, and never disturbs the working link unless it has a better one. */
export async function seekDirectPath(options: MoveOptions): Promise<void> {
  for (const pause of PAUSES_MS) {
    // Streams start at once, and their opens go first.
    await sleep(pause, options.signal);
    try {
      return await options.move(await findPath(options));
    } catch { /* The relay still carries it. */ }
  }
}

function findPath({ name, meeting, session, handshake, signal }: MoveOptions): Promise<Secured> {
  return withDeadline({ timeout: ATTEMPT_MS, what: "a direct path", signal }, async (deadline) => {
    const over = new AbortController();
    const signal = AbortSignal.any([deadline, over.signal]);
    const found = outcome<Secured>();
    const theirHosts = new Set<string | undefined>();
    let [handshakes, arrivals] = [0, 0];

    function onConnection(wire: Wire): void {
      if (++handshakes > MAX_HANDSHAKES) return wire.abort("too many candidates");
      handshake(wire, signal).then((link) => {
        if (signal.aborted) return link.wire.abort(signal.reason);
        over.abort();
        found.resolve(link);
      }, ignore);
    }
    // The listener may be the one that can dial. Its connections wait until we know its addresses.
    const told = outcome();
    const socket = await listen({ kind: "tcp", host: "", port: 0 }, {
      shed: () => false,
      receive({ wire, route }): void {
        if (++arrivals > MAX_HANDSHAKES) return wire.abort("too many candidates");
        told.promise.then(() =>
          theirHosts.has(route?.source.host) ? onConnection(wire) : wire.abort("a stranger")
        );
      },
    }).catch(ignore);
    using cleanup = new DisposableStack();
    cleanup.defer(() => (over.abort(), told.resolve(), socket?.close()));

    const bound = socket && "host" in socket.address ? [socket.address] : [];
    const attempt = await startAttempt(name, meeting, bound, signal);
    const channel = session.channels.open({ type: "paths", ...encodeOffer(attempt.offer) });
    cleanup.defer(() => channel.abort("the attempt is over"));
    const answer = decodeMetadata(await abortable(channel.accepted, signal));
    const theirs = decodeOffer(answer, meetsOnLoopback(meeting));
    for (const place of [...theirs.addresses, theirs.observed]) theirHosts.add(place?.host);
    told.resolve();
    attempt.dial(theirs, onConnection);
    return await abortable(found.promise, deadline);
  });
}
