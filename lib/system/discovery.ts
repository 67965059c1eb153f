// Names on the local network. An answer proves nothing: the handshake decides who is there.
import { canonicalIp } from "../address/ip.ts";
import { sleep } from "../stream/clock.ts";
import { asError, ignore } from "../stream/error.ts";
import { answer, asksFor, type Found, question, readAnswer } from "./discovery_records.ts";
import { type Link, onEveryLink } from "./multicast.ts";

/** On each link. Questions that come sooner share the next answer, so a flood is not echoed. */
const ANSWER_GAP_MS = 250;
const FIRST_RETRY_MS = 250;
const LAST_RETRY_MS = 4000;
/** Distinct answers in one search. One source has a share, so that it cannot crowd out the rest. */
const MAX_ANSWERS = 32;
const MAX_ANSWERS_PER_SOURCE = 4;

interface Announcement {
  name: string;
  id: string;
  port: number;
  /** The IP that the listener is bound to: `::` for all, or `0.0.0.0` for all of IPv4. */
  host: string;
}

function isServed(host: string, ip: string): boolean {
  return host === "::" || (host === "0.0.0.0" ? !ip.includes(":") : canonicalIp(host) === ip);
}

/** Answers for a name, on each link with the addresses that the listener has there. */
export function announce({ name, id, port, host }: Announcement): Disposable {
  const stop = new AbortController();
  onEveryLink(stop.signal, (link) => {
    const ips = link.ips.filter((ip) => isServed(host, ip));
    if (ips.length === 0) return { start: () => Promise.resolve() };
    let [isAsked, isResting] = [false, false];

    async function respond(): Promise<void> {
      isAsked = true;
      if (isResting) return;
      isResting = true;
      while (isAsked && !link.closed.aborted) {
        isAsked = false;
        await link.send("response", answer(name, { id, ips, port }));
        await sleep(ANSWER_GAP_MS, link.closed);
      }
      isResting = false;
    }
    return {
      // Unasked, for a connector that is already looking.
      start: respond,
      onQuery(packet): void {
        if (asksFor(packet, name, id)) respond().catch(ignore);
      },
    };
  }).catch(ignore);
  return { [Symbol.dispose]: () => stop.abort() };
}

async function keepAsking(link: Link, name: string): Promise<void> {
  for (let delay = FIRST_RETRY_MS;; delay = Math.min(2 * delay, LAST_RETRY_MS)) {
    await sleep(delay, link.closed);
    if (link.closed.aborted) return;
    await link.send("query", question(name));
  }
}

/**
 * Asks for a name until `signal` fires, and then resolves. A listener that is heard on several
 * links is found once on each, with the same id. Rejects at once if no interface can ask.
 */
export async function browse(
  name: string,
  signal: AbortSignal,
  onFound: (found: Found) => void,
): Promise<void> {
  if (signal.aborted) return;
  const sources = new Map<string, string>();
  function consider(found: Found, source: string): void {
    const key = JSON.stringify(found);
    const fromSource = [...sources.values()].filter((other) => other === source).length;
    if (sources.has(key) || sources.size >= MAX_ANSWERS) return;
    if (fromSource >= MAX_ANSWERS_PER_SOURCE) return;
    sources.set(key, source);
    onFound(found);
  }

  const stop = new AbortController();
  const stopped = new Promise((resolve) => stop.signal.addEventListener("abort", resolve));
  signal.addEventListener("abort", () => stop.abort(), { signal: stop.signal });
  try {
    await onEveryLink(stop.signal, (link) => ({
      async start(): Promise<void> {
        await link.send("query", question(name));
        keepAsking(link, name).catch(ignore);
      },
      onResponse(packet, source): void {
        const found = readAnswer(packet, name, link.has);
        if (found) consider(found, source);
      },
    }));
    await stopped;
  } catch (error) {
    if (!signal.aborted) throw asError(error, "connect", "cannot ask the local network");
  } finally {
    stop.abort();
  }
}
