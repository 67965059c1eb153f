// A link between the two ends that can delay, slow down, freeze, alter or cut what passes.
import { pause } from "./process.ts";
import { Backend, dial } from "./sockets.ts";

/** What a delayed direction holds before it stops reading. */
const MAX_QUEUED = 64 * 1024 * 1024;

export class Relay {
  /** Bytes passed on so far: `up` towards the listener, and `down` from it. */
  passed = { up: 0, down: 0 };
  /** While true, new connections are closed at once. */
  refusing = false;
  #links = new Set();
  #server;

  /**
   * `delay` is one way, in milliseconds, and `rate` in bytes a second. `tap` sees each chunk before
   * it is passed on, and may change it; if it returns a length, the link is cut after that much.
   */
  constructor(target, { delay = 0, rate, tap, path } = {}) {
    Object.assign(this, { target, delay, rate, tap });
    this.#server = new Backend((socket) => this.#serve(socket), { path });
    this.port = this.#server.port;
    this.address = this.#server.address;
  }

  get accepted() {
    return this.#server.accepted;
  }

  cut() {
    for (const link of this.#links) link.cut();
  }

  /** The present connections pass nothing more, not even their end. New ones work. */
  freeze() {
    for (const link of this.#links) link.frozen = true;
  }

  async [Symbol.asyncDispose]() {
    this.refusing = true;
    this.cut();
    await this.#server[Symbol.asyncDispose]();
  }

  async #serve(near) {
    if (this.refusing) return;
    const far = await dial(this.target);
    const over = Promise.withResolvers();
    const link = {
      frozen: false,
      over: over.promise,
      cut() {
        near.close();
        far.close();
        over.resolve();
      },
    };
    this.#links.add(link);
    if (this.refusing) link.cut();
    await Promise.all([this.#pump(near, far, "up", link), this.#pump(far, near, "down", link)]);
    link.cut();
    this.#links.delete(link);
  }

  async #pump(from, to, direction, link) {
    const send = this.delay > 0
      ? delayed(to, this.delay)
      : (chunk) => chunk ? to.write(chunk) : to.end();
    const pace = this.rate && pacer(this.rate);
    try {
      for (
        let offset = 0, chunk;
        (chunk = await from.read()) && !link.frozen;
        offset += chunk.length
      ) {
        const keep = this.tap?.({ chunk, direction, offset });
        const passing = chunk.subarray(0, keep ?? chunk.length);
        const step = pace ? Math.ceil(this.rate / 500) : passing.length;
        for (let at = 0; at < passing.length; at += step) {
          const piece = passing.subarray(at, at + step);
          if (pace) await pace(piece.length);
          await send(piece);
          this.passed[direction] += piece.length;
        }
        if (keep !== undefined) return link.cut();
      }
      if (!link.frozen) await send(null);
    } catch {
      if (!link.frozen) link.cut();
    }
    if (link.frozen) await link.over;
  }
}

function pacer(rate) {
  let freeAt = 0;
  return async (length) => {
    // Timers are coarse, so a few milliseconds of lateness may be made up for.
    freeAt = Math.max(freeAt, performance.now() - 5) + 1000 * length / rate;
    if (freeAt - performance.now() >= 1) await pause(freeAt - performance.now());
  };
}

function delayed(to, delay) {
  let last = Promise.resolve();
  let queued = 0;
  return (chunk) => {
    const [copy, due] = [chunk?.slice(), performance.now() + delay];
    queued += copy?.length ?? 0;
    last = last.then(async () => {
      const wait = due - performance.now();
      if (wait > 0) await pause(wait);
      await (copy ? to.write(copy) : to.end());
      queued -= copy?.length ?? 0;
    });
    last.catch(() => {});
    return !copy || queued > MAX_QUEUED ? last : undefined;
  };
}
