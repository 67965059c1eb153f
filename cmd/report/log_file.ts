// `--log`: who did what and when, whatever stderr shows.
import { concat, KiB, MiB, utf8 } from "../../lib/stream/bytes.ts";
import { describe, usage } from "../../lib/stream/error.ts";
import { type Event, wordsFor } from "./events.ts";
import { LineLimits } from "./line_limits.ts";
import { LogQueue, type Sink } from "./log_queue.ts";
import { type Observer, type Reporter, safe, toJson } from "./reporter.ts";

/** Characters that may wait for the disk: enough for every stream of a full listener to end at once. */
const MAX_FILE_BACKLOG = 8 * MiB;
/** It says who was here and where they went, which is not for everybody on the machine. */
const APPEND = { append: true, create: true, mode: 0o640 };
const NEWLINE = utf8("\n");

export class LogFile implements Observer {
  readonly #reporter: Reporter;
  readonly #queue: LogQueue;
  readonly #limits = new LineLimits((message) => this.observe({ event: "warning", message }));

  constructor(path: string, reporter: Reporter) {
    this.#reporter = reporter;
    const sink = new RotatedFile(
      path,
      (message) => reporter.warn(message, "always"),
    );
    this.#queue = new LogQueue(
      sink,
      (lines) =>
        this.#format({
          event: "warning",
          message: `the log fell behind: ${lines} lines were dropped`,
        }),
    );
  }

  observe(event: Event): void {
    if (this.#keeps(event)) this.#queue.push(this.#format(event));
  }

  flush(): Promise<void> {
    return this.#queue.flush();
  }

  #keeps(event: Event): boolean {
    const { verbose = false } = this.#reporter.style;
    switch (event.event) {
      case "progress":
        return false;
      case "started":
        return verbose;
      case "rejected":
        return (verbose || event.kind === "auth") && this.#limits.admits(event.event);
      // With a limit, a peer could hide one stream behind many others.
      case "stream":
        return true;
      default:
        return verbose || this.#limits.admits(event.event);
    }
  }

  #format(event: Event): string {
    const time = new Date().toISOString();
    // Whoever reads a one-time code can use it.
    if (this.#reporter.style.json) return `${toJson({ ...event, code: undefined, time })}\n`;
    const lasted = event.event === "stream" && event.seconds !== undefined
      ? ` (${event.seconds.toFixed(1)} s)`
      : "";
    return `${time} ${event.event === "error" ? "error: " : ""}${safe(wordsFor(event))}${lasted}\n`;
  }
}

/** Opens its path anew for each write, so it needs no signal to follow a rename or a removal. */
class RotatedFile implements Sink {
  readonly backlog = MAX_FILE_BACKLOG;
  readonly batch = 64 * KiB;
  readonly #path: string;
  readonly #warn: (message: string) => void;
  /** A pipe or a device is not rotated, and to open one again could block. */
  readonly #rotates: boolean;
  #file: Deno.FsFile;
  #failing = false;
  #midLine = false;

  constructor(path: string, warn: (message: string) => void) {
    this.#path = path;
    this.#warn = warn;
    try {
      this.#file = Deno.openSync(path, APPEND);
    } catch (error) {
      throw usage(`cannot open the log ${path}: ${describe(error)}`);
    }
    this.#rotates = this.#file.statSync().isFile;
  }

  async write(bytes: Uint8Array): Promise<void> {
    const [stale] = await Promise.allSettled([this.#reopen()]);
    const [written] = await Promise.allSettled([this.#append(bytes)]);
    const problem = written.status === "rejected"
      ? `cannot write the log ${this.#path}, so lines are lost: ${describe(written.reason)}`
      : stale.status === "rejected" &&
        `cannot reopen the log ${this.#path}, so the old file stays in use: ${
          describe(stale.reason)
        }`;
    if (problem && !this.#failing) this.#warn(problem);
    this.#failing = Boolean(problem);
  }

  async #reopen(): Promise<void> {
    if (!this.#rotates) return;
    const file = await Deno.open(this.#path, APPEND);
    this.#file.close();
    this.#file = file;
  }

  async #append(bytes: Uint8Array): Promise<void> {
    // A full disk can cut a line, which must not spoil the next one too.
    for (let rest = this.#midLine ? concat(NEWLINE, bytes) : bytes; rest.length > 0;) {
      const length = await this.#file.write(rest);
      this.#midLine = rest[length - 1] !== NEWLINE[0];
      rest = rest.subarray(length);
    }
  }
}
