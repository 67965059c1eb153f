// A link on a virtual clock that several connections share, each with a window as TCP has one.
import { Inbox } from "../../lib/stream/inbox.ts";
import { chooser } from "./data.ts";

/** One direction of the link. `rate` is in bytes a millisecond; the rest is in milliseconds. */
class Lane {
  #freeAt = 0;
  #lastArrival = 0;
  #random = chooser(1).random;

  constructor(clock, settings) {
    Object.assign(this, { clock, settings });
  }

  /** Returns whether the queue was full. The packet still arrives, as it would once resent. */
  send(length, deliver) {
    const { rate, roundTrip, queue, jitter = 0 } = this.settings;
    const now = this.clock.now();
    const full = this.#freeAt - now > queue;
    if (full) this.settings.onOverflow?.();
    this.#freeAt = Math.max(this.#freeAt, now) + length / rate;
    const arrival = this.#freeAt + roundTrip / 2 + this.#random() * jitter;
    this.#lastArrival = Math.max(this.#lastArrival, arrival);
    this.clock.after(this.#lastArrival - now, deliver);
    return full;
  }
}

/** One direction of a connection: slow start, then additive increase and a cut at a full queue. */
class Flow {
  inbox = new Inbox();
  #unsent = [];
  #buffered = 0;
  #inFlight = 0;
  #threshold = Infinity;
  #recovering = 0;
  #blocked;

  constructor(lane) {
    this.lane = lane;
    this.packet = Math.max(1500, 2 * lane.settings.rate);
    this.window = 10 * this.packet;
  }

  async write(chunk) {
    for (let at = 0; at < chunk.length; at += this.packet) {
      this.#unsent.push(chunk.slice(at, at + this.packet));
    }
    this.#buffered += chunk.length;
    this.#pump();
    while (this.#buffered > 2 * this.window) {
      await (this.#blocked = Promise.withResolvers()).promise;
    }
  }

  #pump() {
    const { clock, settings } = this.lane;
    while (this.#unsent.length > 0 && this.#inFlight < this.window) {
      const packet = this.#unsent.shift();
      this.#inFlight += packet.length;
      const full = this.lane.send(packet.length, () => {
        this.inbox.push(packet);
        clock.after(settings.roundTrip / 2, () => this.#acknowledged(packet.length, full));
      });
    }
  }

  #acknowledged(length, full) {
    this.#inFlight -= length;
    this.#buffered -= length;
    this.#recovering -= length;
    if (full && this.#recovering <= 0) {
      this.window = this.#threshold = Math.max(2 * this.packet, 0.7 * this.window);
      this.#recovering = this.#inFlight;
    } else if (this.#unsent.length > 0 && this.#recovering <= 0) {
      // As in cubic, a long round trip does not slow the increase.
      const step = this.packet * Math.max(1, this.lane.settings.roundTrip / 30);
      this.window += length * (this.window < this.#threshold ? 1 : step / this.window);
    }
    this.#pump();
    this.#blocked?.resolve();
  }
}

/** `settings` may be changed while it runs. Each call of the result gives a connection's two wires. */
export function bottleneck(clock, settings) {
  const lanes = [new Lane(clock, settings), new Lane(clock, settings)];
  return () => {
    const flows = lanes.map((lane) => new Flow(lane));
    return [0, 1].map((side) => ({
      read: () => flows[1 - side].inbox.read(),
      write: (chunk) => flows[side].write(chunk),
      end: () => Promise.resolve(),
      abort: (reason) => flows[1 - side].inbox.discard(reason),
    }));
  };
}
