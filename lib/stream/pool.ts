// Recycled buffers. On the data path, allocating costs more than encrypting.
//
// Ownership: whoever takes a buffer owns it, and may recycle it once, when no read, write or
// borrower can still touch it. When in doubt, as after a failure, drop it for the collector.
// A taken buffer holds old bytes, so only the part just written may be shown to anyone, and it
// never leaves the library: `toDuplex` and `boundary` copy.
import { KiB, MiB } from "./bytes.ts";

/** The most that is read at once. Twice this is no faster, and half of it is a tenth slower. */
export const MAX_CHUNK = 512 * KiB;

/** Enough for the swing of many fast streams. A buffer that is dropped costs page faults later. */
const MAX_IDLE_BYTES = 64 * MiB;

// Each class has room for the headers that the layers add to a full chunk. The small ones are close
// together, since thousands of stalled streams may each hold a first window in two parts.
const SIZES = [1 / 4, 1, 2, 4, 6, 8, 10, 12, 14, 16, 32, 64, 128, 256, MAX_CHUNK / KiB]
  .map((kibibytes) => kibibytes * (KiB + 8));

interface Idle {
  lists: Uint8Array[][];
  bytes: number;
}

/** Held weakly, so that a process that has gone quiet gives the memory back. */
let weakIdle: WeakRef<Idle> | undefined;

/** A buffer of `length` bytes or more. */
export function take(length: number): Uint8Array {
  let index = 0;
  while (SIZES[index] < length) index++;
  if (index === SIZES.length) return new Uint8Array(length);
  const idle = weakIdle?.deref();
  const buffer = idle?.lists[index].pop();
  if (!idle || !buffer) return new Uint8Array(SIZES[index]);
  idle.bytes -= buffer.length;
  return buffer;
}

/** Hands back exactly what `take` returned. */
export function recycle(buffer: Uint8Array | undefined): void {
  if (!buffer) return;
  let idle = weakIdle?.deref();
  if (!idle) weakIdle = new WeakRef(idle = { lists: SIZES.map(() => []), bytes: 0 });
  const index = SIZES.indexOf(buffer.length);
  if (index < 0 || idle.bytes + buffer.length > MAX_IDLE_BYTES) return;
  idle.lists[index].push(buffer);
  idle.bytes += buffer.length;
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
