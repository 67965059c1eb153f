// Carries packets between two new tun devices, `near` and `far`:  link_program.ts SETTINGS_AS_JSON
// `rate` is in Mbit/s; `roundTrip`, `queue` and `jitter` are in ms; `loss` is a share of packets.
// Each direction has all of these to itself. A line on stdin changes some settings.
import { chooser } from "../support/data.ts";

const { symbols: c } = Deno.dlopen("libc.so.6", {
  open: { parameters: ["buffer", "i32"], result: "i32" },
  ioctl: { parameters: ["i32", "u32", "buffer"], result: "i32" },
  read: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  write: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  poll: { parameters: ["buffer", "u32", "i32"], result: "i32" },
});
const [O_RDWR_NONBLOCK, TUNSETIFF, IFF_TUN_NO_PI, POLLIN] = [0o4002, 0x400454ca, 0x1001, 1];

const settings = { jitter: 0, loss: 0, mtu: 1500, seed: 1, ...JSON.parse(Deno.args[0]) };
const { random } = chooser(settings.seed);
const encoder = new TextEncoder();
const spare = [];

function openTun(name) {
  const fd = c.open(encoder.encode("/dev/net/tun\0"), O_RDWR_NONBLOCK);
  const request = new Uint8Array(40);
  encoder.encodeInto(name, request);
  new DataView(request.buffer).setUint16(16, IFF_TUN_NO_PI, true);
  if (fd < 0 || c.ioctl(fd, TUNSETIFF, request) < 0) throw new Error("cannot make a tun device");
  return fd;
}

class Direction {
  /** In the order of arrival, which jitter does not change. */
  #packets = [];
  #freeAt = 0;

  constructor(from, to) {
    Object.assign(this, { from, to });
  }

  get nextDue() {
    return this.#packets[0]?.due ?? Infinity;
  }

  receive(now) {
    const { rate, roundTrip, queue, jitter, loss, mtu } = settings;
    while (true) {
      const bytes = spare.pop() ?? new Uint8Array(mtu);
      const length = c.read(this.from, bytes, mtu);
      if (length <= 0) return spare.push(bytes);
      if (this.#freeAt - now > queue || random() < loss) {
        spare.push(bytes);
        continue;
      }
      this.#freeAt = Math.max(this.#freeAt, now) + length * 8 / rate / 1000;
      this.#packets.push({ bytes, length, due: this.#freeAt + roundTrip / 2 + random() * jitter });
    }
  }

  deliver(now) {
    while (this.nextDue <= now) {
      const { bytes, length } = this.#packets.shift();
      c.write(this.to, bytes, length);
      spare.push(bytes);
    }
  }
}

const [near, far] = ["near", "far"].map(openTun);
const directions = [new Direction(near, far), new Direction(far, near)];
const watched = Int32Array.of(0, POLLIN, near, POLLIN, far, POLLIN);
const line = new Uint8Array(1024);
console.log("ready");

while (true) {
  const wait = Math.min(...directions.map(({ nextDue }) => nextDue)) - performance.now();
  c.poll(watched, 3, Math.max(0, Math.min(1000, Math.ceil(wait))));
  if (watched[1] >> 16) {
    const length = c.read(0, line, line.length);
    if (length <= 0) break;
    Object.assign(settings, JSON.parse(new TextDecoder().decode(line.subarray(0, length))));
  }
  for (const direction of directions) {
    direction.receive(performance.now());
    direction.deliver(performance.now());
  }
}
