import { MiB } from "../stream/bytes.ts";

/** Above this, credit goes back when a chunk has been consumed, and not when it is handed over. */
const BUSY_MEMORY = 16 * MiB;
/** Above this, windows stop growing and little is kept in flight. One fast session needs less. */
const TIGHT_MEMORY = 128 * MiB;
/** The first windows of all of a key's streams, and the growth of one session's windows. */
export const MAX_MEMORY = 336 * MiB;
/** For the resets that enforce that, on their way to a peer that reads. */
const OVERDRAFT = 16 * MiB;

/** The buffers that the sessions of one key really hold: unread, unacknowledged or unsent. */
export class MemoryShare {
  bytes = 0;

  get busy(): boolean {
    return this.bytes > BUSY_MEMORY;
  }

  get tight(): boolean {
    return this.bytes > TIGHT_MEMORY;
  }

  get exhausted(): boolean {
    return this.bytes > MAX_MEMORY;
  }

  get overdrawn(): boolean {
    return this.bytes > MAX_MEMORY + OVERDRAFT;
  }
}
