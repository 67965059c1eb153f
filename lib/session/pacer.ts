import { KiB, MiB } from "../stream/bytes.ts";
import { MAX_CHUNK } from "../stream/pool.ts";

/** The most data that may await acknowledgement, and so the most that a resumption replays. */
export const MAX_FLIGHT = 32 * MiB;
const MIN_FLIGHT = 8 * KiB;
const INITIAL_FLIGHT = 64 * KiB;
/** How long a keystroke may wait behind a download, beyond a quarter of the round trip. */
const QUEUE_MS = 25;
/** Routes change, so the lowest round trip is measured again this often. */
const REMEASURE_MS = 10_000;

/**
 * Keeps the queues below the scheduler short, the kernel's included, by holding what is in flight
 * to the measured rate times the lowest round trip plus a little.
 */
export class Pacer {
  /** The round trip with empty queues, in milliseconds. Undefined until it has been measured. */
  roundTrip: number | undefined;
  #limit = INITIAL_FLIGHT;
  #measuredAt = 0;
  /** Holds data back until our own queue is gone, since that would inflate the measurement. */
  #draining = false;

  /** How much data the next batch may hold. A slow link gets small records. */
  room(inFlight: number): number {
    const limit = this.#draining ? MIN_FLIGHT : this.#limit;
    return inFlight >= limit ? 0 : Math.min(MAX_CHUNK, Math.floor(limit / 4));
  }

  /** A batch came back after `elapsed`; `inFlight` bytes were out once it had been sent. */
  sample(now: number, elapsed: number, inFlight: number): void {
    const queuesEmpty = inFlight <= 2 * MIN_FLIGHT;
    const stale = now - this.#measuredAt > REMEASURE_MS;
    if (this.roundTrip === undefined || elapsed <= this.roundTrip || stale && queuesEmpty) {
      this.roundTrip = elapsed;
      this.#measuredAt = now;
      this.#draining = false;
    } else if (stale) {
      this.#draining = true;
    }

    const allowance = QUEUE_MS + this.roundTrip / 4;
    if (elapsed - this.roundTrip < allowance / 2) {
      this.#limit = Math.max(this.#limit, 3 * inFlight);
    } else if (
      inFlight > this.#limit / 2 || elapsed - this.roundTrip > 4 * allowance && !queuesEmpty
    ) {
      // A sender that had little to send says nothing of the link's rate, unless even that queued.
      const fitting = inFlight / elapsed * (this.roundTrip + allowance);
      this.#limit += (fitting - this.#limit) / 4;
    }
    this.#limit = Math.min(MAX_FLIGHT, Math.max(MIN_FLIGHT, this.#limit));
  }
}
