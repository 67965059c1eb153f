import { abortable } from "../stream/clock.ts";
import { canonicalIp } from "./ip.ts";

/**
 * A lookup cannot be cancelled, and holds one of the runtime's 32 threads, which handshakes need
 * too. So a resolver that hangs may have half of them, and further lookups wait.
 */
const MAX_LOOKUPS = 16;

const running = new Map<string, Promise<string[]>>();
const waiting = new Set<() => void>();

/** The canonical addresses that the system's resolver has for `name`. */
export async function lookUp(name: string, signal?: AbortSignal): Promise<string[]> {
  while (!running.has(name) && running.size >= MAX_LOOKUPS) {
    const { promise, resolve } = Promise.withResolvers<void>();
    waiting.add(resolve);
    await abortable(promise, signal).finally(() => waiting.delete(resolve));
  }
  if (!running.has(name)) {
    running.set(
      name,
      ask(name).finally(() => {
        running.delete(name);
        for (const wake of waiting) wake();
      }),
    );
  }
  return await abortable(running.get(name)!, signal);
}

async function ask(name: string): Promise<string[]> {
  const found = await process.getBuiltinModule("node:dns/promises").lookup(name, { all: true });
  return [...new Set(found.map(({ address }) => canonicalIp(address) ?? address))];
}
