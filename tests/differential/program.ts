// Plays one side of a script on a socket, and records what it did and saw.
import { Buffer } from "node:buffer";
import { KiB, noise } from "../support/data.ts";
import { pause } from "../support/process.ts";
import { AGAIN } from "./kernel.ts";

/** Every stream is a stretch of this, repeated. Its length is prime, so a lost block shows. */
const TEXT = noise(1_048_573).map((byte) => byte & 0x7f);
/** No program sends this byte. */
export const FOREIGN_BYTE = 0xff;

const landing = new Uint8Array(256 * KiB);

export class Program {
  /** Set before `run`. */
  peer;
  record = {
    at: "not connected",
    written: 0,
    /** How much of that the next kernel had acknowledged when this program closed. */
    acknowledged: 0,
    read: 0,
    /** How it ended its output first: "fin" or "reset". */
    sent: undefined,
    /** How it let go of the socket: "fin" or "reset". */
    closed: undefined,
    /** How its input ended, if it read that far: "fin" or "reset". */
    saw: undefined,
    /** Anything had come from the peer, read or not, when it closed. */
    heard: false,
    writeFailed: false,
    wrongBytes: false,
    /** It saw an end, or a failure, before the peer had done anything to cause one. */
    endTooEarly: false,
    failedTooEarly: false,
  };
  #script;
  #start;
  #socket;

  constructor(script, start) {
    this.#script = script;
    this.#start = start;
  }

  async run(socket, cut) {
    this.#socket = socket;
    for (const [index, [action, amount]] of this.#script.steps.entries()) {
      this.record.at = `step ${index + 1}`;
      if (action === "write" || action === "offer") await this.#write(amount, action === "write");
      else if (action === "read" || action === "drain") await this.#read(amount ?? Infinity);
      else if (action === "notice") await this.#notice(amount);
      else if (action === "pause") await pause(amount);
      else if (action === "half-close") this.#halfClose();
      else if (action === "cut") cut();
      else this.#close(action);
    }
    this.record.at = "done";
  }

  /** The proxy would not connect it, which is as good as a reset. */
  refused() {
    this.#onFailure();
    Object.assign(this.record, { at: "done", saw: "reset", sent: "reset", closed: "reset" });
  }

  #text(offset, length) {
    const from = (this.#start + offset) % TEXT.length;
    return TEXT.subarray(from, from + length);
  }

  async #write(length, wait) {
    const { record } = this;
    for (const goal = record.written + length; record.written < goal;) {
      const result = this.#socket.send(this.#text(record.written, goal - record.written));
      if (result >= 0) record.written += result;
      else if (result !== AGAIN) {
        record.writeFailed = true;
        return this.#onFailure();
      } else if (!wait) return;
      else if (!this.#script.duplex || !this.#readOnce(Infinity)) await this.#socket.changed();
    }
  }

  async #read(goal) {
    while (this.record.read < goal && !this.record.saw) {
      if (!this.#readOnce(goal)) await this.#socket.changed();
    }
  }

  /** Returns whether anything happened. */
  #readOnce(goal) {
    const { record } = this;
    if (record.saw) return false;
    const room = this.peer.#text(record.read, Math.min(goal - record.read, landing.length));
    const result = this.#socket.receive(landing.subarray(0, room.length));
    if (result === AGAIN) return false;
    if (result > 0) {
      record.read += result;
      record.wrongBytes ||= record.read > this.peer.record.written ||
        Buffer.compare(landing.subarray(0, result), room.subarray(0, result)) !== 0;
    } else if (result < 0 || record.writeFailed) {
      // A failed write takes the socket's error, and leaves what only looks like a clean end.
      record.saw = "reset";
      this.#onFailure();
    } else {
      record.saw = "fin";
      record.endTooEarly = !this.peer.record.sent;
    }
    return true;
  }

  async #notice(beyond) {
    if (this.record.read <= beyond && !this.record.saw) await this.#socket.peek();
  }

  #onFailure() {
    this.record.failedTooEarly ||= !this.peer.record.closed;
  }

  #halfClose() {
    this.record.sent = "fin";
    this.#socket.halfClose();
  }

  #close(action) {
    const { record } = this;
    record.acknowledged = record.written - this.#socket.unacknowledged;
    const { unread } = this.#socket;
    record.heard = record.read + unread > 0 || Boolean(record.saw);
    record.closed = action === "reset" || unread > 0 ? "reset" : "fin";
    record.sent ??= record.closed;
    this.#socket[action]();
  }
}
