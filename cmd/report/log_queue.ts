import { MiB, utf8 } from "../../lib/stream/bytes.ts";
import { succeedsWithin } from "../../lib/stream/clock.ts";
import { whenReady } from "../../lib/system/descriptors.ts";

/** Characters that may wait for a slow reader of stderr: some thousands of lines. */
const MAX_LOG_BACKLOG = MiB / 4;
/** How long an exit or a prompt waits for a reader that takes nothing. */
const LOG_FLUSH_MS = 2000;
/** A pipe takes so much in one piece, so the lines of others who share it cannot split ours. */
const ATOMIC_WRITE = 4096;

/** Where lines go. */
export interface Sink {
  /** Characters that may wait for it, and that it takes at once. */
  backlog: number;
  batch: number;
  /** Never rejects: a log that cannot be written is no reason to drop the streams. */
  write(bytes: Uint8Array): Promise<void>;
}

export const STDERR: Sink = {
  backlog: MAX_LOG_BACKLOG,
  batch: ATOMIC_WRITE,
  async write(rest): Promise<void> {
    try {
      while (rest.length > 0) {
        rest = rest.subarray(await whenReady(2, () => Deno.stderr.write(rest)));
      }
    } catch { /* There is nowhere to say so. */ }
  },
};

/** Writes lines without ever holding up the streams. When it is full, the oldest go. */
export class LogQueue {
  readonly #sink: Sink;
  readonly #describeLoss: (lines: number) => string;
  readonly #lines: string[] = [];
  #size = 0;
  #dropped = 0;
  #writes = 0;
  #draining: Promise<void> | undefined;

  constructor(sink: Sink, describeLoss: (lines: number) => string) {
    this.#sink = sink;
    this.#describeLoss = describeLoss;
  }

  push(line: string): void {
    this.#lines.push(line);
    this.#size += line.length;
    for (; this.#size > this.#sink.backlog && this.#lines.length > 1; this.#dropped++) {
      this.#shift();
    }
    this.#draining ??= this.#drain();
  }

  /** Waits until all is written, or the reader has stopped taking any. */
  async flush(): Promise<void> {
    for (let seen = -1; this.#draining && seen !== this.#writes;) {
      seen = this.#writes;
      await succeedsWithin(LOG_FLUSH_MS, this.#draining);
    }
  }

  async #drain(): Promise<void> {
    for (; this.#lines.length > 0; this.#writes++) await this.#sink.write(this.#nextBatch());
    this.#draining = undefined;
  }

  #nextBatch(): Uint8Array {
    let text = this.#dropped > 0 ? this.#describeLoss(this.#dropped) : "";
    this.#dropped = 0;
    do text += this.#shift(); while (text.length + this.#lines[0]?.length <= this.#sink.batch);
    return utf8(text);
  }

  #shift(): string {
    const line = this.#lines.shift()!;
    this.#size -= line.length;
    return line;
  }
}
