import { FrameDecoderStream, FrameEncoderStream } from "../../lib/mod.ts";
import { assert, assertBytes, rejectsAs } from "../support/assert.ts";
import { collect, hex, readAll, split } from "../support/data.ts";
import { bytes, fc, property, splits } from "../support/property.ts";

const prefixes = fc.constantFrom("u16be", "u32le");
const frames = fc.array(bytes(600), { maxLength: 10 });
const encode = (bodies, options) =>
  readAll(ReadableStream.from(bodies).pipeThrough(new FrameEncoderStream(options)));
const decode = (chunks, options?) =>
  ReadableStream.from(chunks).pipeThrough(new FrameDecoderStream(options));

property(
  "any split of the bytes gives the same frames",
  prefixes,
  frames,
  splits,
  async (prefix, bodies, sizes) => {
    const chunks = split(await encode(bodies, { prefix }), sizes);
    assert.deepEqual(await Array.fromAsync(decode(chunks, { prefix })), bodies);
  },
);

property(
  "a cut inside a frame is an error, and releases none of it",
  prefixes,
  bytes(600),
  fc.nat(),
  async (prefix, body, at) => {
    const whole = await encode([body], { prefix });
    const { bytes, error } = await collect(
      decode([whole.subarray(0, 1 + at % (whole.length - 1))], { prefix }),
    );
    assert.deepEqual([bytes.length, error.kind], [0, "broken"]);
  },
);

Deno.test("the two prefixes have their byte orders", async () => {
  const body = new Uint8Array(258);
  assertBytes((await encode([body], { prefix: "u16be" })).subarray(0, 2), hex("0102"));
  assertBytes((await encode([body], {})).subarray(0, 4), hex("02010000"));
});

Deno.test("a length over the limit is refused at its prefix, in either direction", async () => {
  await rejectsAs(readAll(decode([hex("0b000000")], { maxLength: 10 })), "protocol", /11 bytes/);
  await rejectsAs(encode([new Uint8Array(65536)], { prefix: "u16be" }), "usage", /65535/);
});
