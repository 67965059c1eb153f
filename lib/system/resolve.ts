import { systemClock } from "../stream/clock.ts";
import { errorCode, ignore } from "../stream/error.ts";
import { canonicalIp } from "../address/ip.ts";
import { ofFamily } from "./family.ts";
import { lookUp } from "./lookup.ts";

/** How long one address has to itself before the next is tried beside it (RFC 8305). */
const HEAD_START_MS = 250;
const BIND_LOOKUP_MS = 10_000;
const LOOPBACKS = ["127.0.0.1", "::1"];
/** Connections that the kernel holds for each of our TCP ports until they are accepted. */
export const BACKLOG = 4096;

/** The canonical addresses of `host`. `localhost` is both loopbacks, whatever the hosts file says. */
export async function resolve(
  host: string,
  signal?: AbortSignal,
  holder?: unknown,
): Promise<string[]> {
  return ofFamily(host, await allAddresses(host, signal, holder));
}

async function allAddresses(
  host: string,
  signal?: AbortSignal,
  holder?: unknown,
): Promise<string[]> {
  if (/^localhost\.?$/.test(host)) return [...LOOPBACKS];
  const ip = canonicalIp(host);
  if (ip) return [ip];
  return await lookUp(host, signal, holder).catch((error) => {
    // RFC 6761 gives these names to loopback, and curl knows it where the resolver does not.
    if (/\.localhost\.?$/.test(host) && !signal?.aborted) return [...LOOPBACKS];
    throw error;
  });
}

/** Connects to whichever of `ips` answers first. Fails with the error of the first. */
export function connectToAny<T>(
  ips: string[],
  signal: AbortSignal | undefined,
  connect: (ip: string, signal?: AbortSignal) => Promise<T>,
  discard: (late: T) => void,
): Promise<T> {
  if (ips.length === 1) return connect(ips[0], signal);
  return new Promise((resolve, reject) => {
    const attempts: AbortController[] = [];
    const errors: unknown[] = [];
    let cancelNext = ignore;
    let settled = false;

    function settle(winner?: AbortController): void {
      settled = true;
      cancelNext();
      signal?.removeEventListener("abort", onAbort);
      for (const attempt of attempts) if (attempt !== winner) attempt.abort();
    }
    function onAbort(): void {
      settle();
      reject(signal?.reason);
    }
    function tryNext(): void {
      cancelNext();
      const index = attempts.length;
      if (settled || index === ips.length) return;
      const attempt = attempts[index] = new AbortController();
      cancelNext = systemClock.after(HEAD_START_MS, tryNext);
      connect(ips[index], attempt.signal).then((connection) => {
        if (settled) return discard(connection);
        settle(attempt);
        resolve(connection);
      }, (error) => {
        errors[index] = error;
        if (Object.keys(errors).length < ips.length) return tryNext();
        settle();
        reject(errors[0]);
      });
    }
    if (signal?.aborted) return onAbort();
    signal?.addEventListener("abort", onAbort);
    tryNext();
  });
}

export interface Bound {
  host: string;
  port: number;
  close(): void;
}

/** The addresses to listen on for `host`. */
export async function resolveForListening(host: string, holder?: unknown): Promise<string[]> {
  return host === ""
    ? ofFamily(host, ["::", "0.0.0.0"])
    : await resolve(host, AbortSignal.timeout(BIND_LOOKUP_MS), holder);
}

type Bind<T> = (ip: string, port: number) => T | Promise<T>;

/** What binding an address of a family that is missing or switched off fails with. */
const UNAVAILABLE = ["EADDRNOTAVAIL", "EAFNOSUPPORT", "EPROTONOSUPPORT"];

let sixTakesFour = false;

/** Whether a socket on `::` has IPv4 too. It has not on Windows, or with `bindv6only`. */
async function isDualStack(bind: Bind<Bound>): Promise<boolean> {
  if (sixTakesFour) return true;
  const six = await bind("::", 0);
  try {
    (await bind("0.0.0.0", six.port)).close();
  } catch (error) {
    sixTakesFour = errorCode(error) === "EADDRINUSE";
  }
  six.close();
  return sixTakesFour;
}

/** Binds one port on all of `ips`, passing over those of a family that this machine lacks. */
export async function bindAll<T extends Bound>(
  ips: string[],
  port: number,
  bind: Bind<T>,
  triesLeft = 5,
): Promise<T[]> {
  const bound: T[] = [];
  let unavailable: unknown;
  for (const ip of ips) {
    try {
      bound.push(await bind(ip, bound[0]?.port ?? port));
    } catch (error) {
      if (UNAVAILABLE.includes(errorCode(error))) {
        unavailable ??= error;
        continue;
      }
      const mayBeOurs = bound[0]?.host === "::" && errorCode(error) === "EADDRINUSE";
      if (mayBeOurs && await isDualStack(bind).catch(ignore)) continue;
      for (const each of bound) each.close();
      // The port that was free in one family can be taken in the other.
      if (port !== 0 || bound.length === 0 || triesLeft === 0) throw error;
      return await bindAll(ips, port, bind, triesLeft - 1);
    }
  }
  if (bound.length === 0) throw unavailable;
  return bound;
}
