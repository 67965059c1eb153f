import { layer, type Wire } from "../lib/stream/wire.ts";
import type { Stdio } from "../lib/net/stdio.ts";
import type { Transfer } from "./events.ts";
import type { Flags } from "./flags.ts";
import type { Reporter } from "./report.ts";

/** Unasked, progress shows only once a transfer has lasted this long. */
const LONG_TRANSFER_MS = 1000;
const TERMINAL_TICK_MS = 200;
const LOG_TICK_MS = 1000;

/** Runs `transfer` on `stdio`, counts what passes, and shows progress where that is wanted. */
export async function withProgress(
  stdio: Stdio,
  flags: Flags,
  reporter: Reporter,
  transfer: (stdio: Wire) => Promise<void>,
): Promise<void> {
  const start = performance.now();
  let [sent, received] = [0, 0];
  let shown = Boolean(flags.progress);
  const totals = (): Transfer => {
    return { sent, received, seconds: Math.round(performance.now() - start) / 1000 };
  };
  function show(): void {
    const now = totals();
    const rate = Math.round(Math.max(sent, received) / Math.max(now.seconds, 0.001));
    reporter.report({ event: "progress", ...now, rate, total: stdio.inputSize });
  }
  function tick(): void {
    // Once data has come to the terminal, a line of progress would be drawn over it.
    const dataOnTerminal = sent > 0 && Deno.stdin.isTerminal() ||
      received > 0 && Deno.stdout.isTerminal();
    const long = performance.now() - start >= LONG_TRANSFER_MS && sent + received > 0;
    shown = flags.progress || long && !dataOnTerminal;
    if (shown) show();
  }

  const onTerminal = Deno.stderr.isTerminal() && !flags.json;
  // Under -W the terminal belongs to ssh.
  const automatic = onTerminal && !flags.quiet && !flags["no-progress"] && !flags.stdio;
  const timer = flags.progress || automatic
    ? setInterval(tick, onTerminal ? TERMINAL_TICK_MS : LOG_TICK_MS)
    : undefined;
  try {
    await transfer(layer(stdio, {
      async read(): Promise<Uint8Array | null> {
        const chunk = await stdio.read();
        sent += chunk?.length ?? 0;
        return chunk;
      },
      write(chunk): Promise<void> {
        if (received === 0 && Deno.stdout.isTerminal()) reporter.keepProgress();
        received += chunk.length;
        return stdio.write(chunk);
      },
    }));
  } finally {
    clearInterval(timer);
    if (shown) show();
    reporter.keepProgress();
  }
  reporter.report({ event: "done", ...totals() });
}
