import { abortable } from "../lib/stream/clock.ts";
import { startManaged } from "../lib/tor/managed.ts";
import { confine } from "./confine.ts";
import { type Flags, limitPositionals } from "./flags.ts";
import { print } from "./output.ts";
import type { Reporter } from "./report.ts";
import { onSignal, unlessInterrupted } from "./signals.ts";

const PREFIX = "TOR_PT_";

export async function run(flags: Flags, reporter: Reporter): Promise<void> {
  limitPositionals(flags, 0, "culvert tor-pt");
  const env = Object.fromEntries(
    Object.entries(Deno.env.toObject())
      .filter(([name]) => name.startsWith(PREFIX))
      .map(([name, value]) => [name.slice(PREFIX.length), value]),
  );
  const signal = onSignal();
  const isBridge = Boolean(env.SERVER_TRANSPORTS);
  confine({ net: true, read: isBridge, write: isBridge }, reporter);
  const listener = await startManaged(env, print);
  if (!listener) return;
  // The state folder has been written by now.
  Deno.permissions.revokeSync({ name: "write" });
  const torLeft = env.EXIT_ON_STDIN_CLOSE === "1"
    ? Deno.stdin.readable.pipeTo(new WritableStream())
    : new Promise(() => {});
  await abortable(torLeft, signal).catch(unlessInterrupted);
}
