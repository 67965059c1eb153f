// Recycled buffers. On the data path, allocating costs more than encrypting.
//
// Ownership: whoever takes a buffer owns it, and may recycle it once, when no read, write or
// borrower can still touch it. When in doubt, as after a failure, drop it for the collector.
// A taken buffer holds old bytes, so only the part just written may be shown to anyone, and it
// never leaves the library: `toDuplex` copies.
import { KiB, MiB } from "./bytes.ts";

/** The most that is read at once. Larger chunks fall out of the processor's cache. */
export const MAX_CHUNK = 256 * KiB;

/** What the pool keeps idle: enough for the swing of one fast stream. */
const MAX_IDLE_BYTES = 16 * MiB;

// Each class is a power of two plus room for the headers that the layers add to a full chunk.
const SIZES = [KiB / 4, KiB, 4 * KiB, 16 * KiB, 32 * KiB, 64 * KiB, 128 * KiB, MAX_CHUNK]
  .map((size) => size + size / 128);
const idle: Uint8Array[][] = SIZES.map(() => []);
let idleBytes = 0;

/** A buffer of `length` bytes or more. */
export function take(length: number): Uint8Array {
  let index = 0;
  while (SIZES[index] < length) index++;
  if (index === SIZES.length) return new Uint8Array(length);
  const buffer = idle[index].pop();
  if (!buffer) return new Uint8Array(SIZES[index]);
  idleBytes -= buffer.length;
  return buffer;
}

/** Hands back exactly what `take` returned. */
export function recycle(buffer: Uint8Array | undefined): void {
  if (!buffer || idleBytes + buffer.length > MAX_IDLE_BYTES) return;
  const index = SIZES.indexOf(buffer.length);
  if (index < 0) return;
  idle[index].push(buffer);
  idleBytes += buffer.length;
}

/** The one buffer that a reader has lent out, which comes back when it reads again. */
export class Loan {
  #buffer: Uint8Array | undefined;

  /** Ends the last loan, and starts one of exactly `length` bytes. */
  renew(length: number): Uint8Array {
    this.end();
    this.#buffer = take(length);
    return this.#buffer.subarray(0, length);
  }

  end(): void {
    recycle(this.#buffer);
    this.#buffer = undefined;
  }
}
