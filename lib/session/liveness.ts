import type { Clock } from "../stream/clock.ts";

/** Counting ticks, not time, keeps a stall of our own from looking like the peer's silence. */
const TICKS_PER_INTERVAL = 4;
const SILENT_INTERVALS = 3;
/**
 * Part of a record counts as life from this many bytes on. Keep-alives alone stay below it, so
 * they cannot prop up a link that waits for a record whose length was altered.
 */
const MIN_PROGRESS = 1500;
/** A peer cannot ask for keep-alives more often than this. */
export const MIN_KEEPALIVE = 10;

/** Calls `action` again and again, until the function returned is called. */
export function every(clock: Clock, interval: number, action: () => void): () => void {
  const tick = (): void => {
    cancel = clock.after(interval, tick);
    action();
  };
  let cancel = clock.after(interval, tick);
  return () => cancel();
}

/** Notices a link that has been silent for three keep-alive intervals. */
export class Watchdog {
  readonly stop: () => void;
  readonly #bytesIn: () => number;
  #bytesAtLastLife = 0;
  #silentTicks = 0;

  constructor(
    clock: Clock,
    interval: number,
    bytesIn: () => number,
    onDead: (after: number) => void,
  ) {
    this.#bytesIn = bytesIn;
    this.stop = every(clock, interval / TICKS_PER_INTERVAL, () => {
      if (bytesIn() - this.#bytesAtLastLife >= MIN_PROGRESS) this.heard();
      if (this.#silentTicks++ === SILENT_INTERVALS * TICKS_PER_INTERVAL) {
        onDead(SILENT_INTERVALS * interval);
      }
    });
  }

  heard(): void {
    this.#silentTicks = 0;
    this.#bytesAtLastLife = this.#bytesIn();
  }
}
