import { succeedsWithin } from "../stream/clock.ts";
import { toWire } from "../stream/duplex.ts";
import { asError, type CulvertError, ignore } from "../stream/error.ts";
import { outcome } from "../stream/queue.ts";
import type { Wire } from "../stream/wire.ts";

/** How long a command has between SIGTERM and SIGKILL. */
const GRACE_MS = 1000;

export interface CommandOptions {
  env?: Record<string, string>;
  /** Ours by default. */
  stderr?: "inherit" | "null";
  /** Run it in a process group of its own, so that an abort reaches its children too. */
  ownGroup: boolean;
  /** Its input must never seem to end when the stream broke. The default is `ownGroup`. */
  guarded?: boolean;
  /** The error for a command that has exited, or undefined if its output may end cleanly. */
  judge(status: Deno.CommandStatus, unreadInput: boolean): CulvertError | undefined;
}

const running = new Set<(signal: Deno.Signal) => void>();

// Our exit would close their stdin, which they would take for the end of their input.
addEventListener("unload", () => running.forEach((kill) => kill("SIGKILL")));

export function describeExit({ code, signal }: Deno.CommandStatus): string {
  return signal ? `was killed by ${signal}` : `exited with status ${code}`;
}

/** Runs `command` in the shell, with its stdin and stdout as a wire. */
export function runCommand(
  command: string,
  options: CommandOptions,
): Wire & { exited: Promise<unknown> } {
  const { env, stderr, ownGroup, guarded = ownGroup, judge } = options;
  const child = new Deno.Command("/bin/sh", {
    args: ["-c", command],
    env,
    detached: ownGroup,
    stdin: "piped",
    stdout: "piped",
    stderr,
  }).spawn();
  const pipes = toWire({ readable: child.stdout, writable: child.stdin });
  const outputOver = outcome();
  let unreadInput = false;
  let failure: CulvertError | undefined;
  let openHalves = 2;

  function kill(signal: Deno.Signal): void {
    // Once it is gone, its id may come to be another's.
    if (!running.has(kill)) return;
    try {
      if (ownGroup) Deno.kill(-child.pid, signal);
      else child.kill(signal);
    } catch { /* It has exited. */ }
  }
  running.add(kill);

  return {
    exited: child.status,
    async read(): Promise<Uint8Array | null> {
      const chunk = await pipes.read();
      if (failure) throw failure;
      if (chunk) return chunk;
      // The output is whole only if the command succeeded.
      const error = judge(await child.status, unreadInput);
      if (!failure) running.delete(kill);
      if (error) outputOver.reject(error);
      else outputOver.resolve();
      await outputOver.promise;
      openHalves--;
      return null;
    },
    async write(chunk): Promise<void> {
      try {
        await pipes.write(chunk);
      } catch (error) {
        // Its output and its exit status say more than a broken pipe does, so they go first.
        unreadInput = true;
        await outputOver.promise;
        throw judge(await child.status, true) ?? error;
      }
    },
    async end(): Promise<void> {
      if (failure) throw failure;
      await pipes.end().catch(ignore);
      openHalves--;
    },
    abort(reason): void {
      if (failure || openHalves === 0) return;
      failure = asError(reason, "broken");
      outputOver.reject(failure);
      // Its stdin closes only when it is dead, or it would take a cut stream for a whole one.
      kill("SIGTERM");
      succeedsWithin(guarded ? GRACE_MS : 0, child.status).then(() => {
        if (guarded) kill("SIGKILL");
        running.delete(kill);
        pipes.abort(failure);
      });
    },
  };
}
