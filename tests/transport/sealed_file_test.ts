import { generateKey, SealStream, UnsealStream } from "../../lib/mod.ts";
import { assert, assertBytes, rejectsAs, throwsAs } from "../support/assert.ts";
import { collect, concat, logText, MiB, noise, readAll, split } from "../support/data.ts";
import { bytes, fc, property, splits } from "../support/property.ts";
import { scenario } from "../support/world.ts";

const key = generateKey();
const seal = (chunks, layers?) =>
  ReadableStream.from(chunks).pipeThrough(new SealStream({ key, ...layers }));
const unseal = (chunks) => ReadableStream.from(chunks).pipeThrough(new UnsealStream({ key }));
const layers = fc.record({ compress: fc.boolean(), pad: fc.boolean() });
const messages = fc.array(bytes(3000), { maxLength: 5 });

property(
  "what is sealed opens, under any split and layers",
  messages,
  layers,
  splits,
  async (plain, layers, sizes) => {
    const sealed = await readAll(seal(plain, layers));
    assertBytes(await readAll(unseal(split(sealed, sizes))), concat(...plain));
  },
);

property(
  "all the data comes out before a cut end or trailing bytes fail",
  messages,
  layers,
  fc.integer({ min: 1, max: 20 }),
  splits,
  async (plain, layers, count, sizes) => {
    const sealed = await readAll(seal(plain, layers));
    for (
      const [damaged, cause] of [[sealed.subarray(0, -count), /cut/], [
        concat(sealed, noise(count)),
        /trailing/,
      ]]
    ) {
      for (const chunks of [[damaged], split(damaged, sizes)]) {
        const { bytes, error } = await collect(unseal(chunks));
        assertBytes(bytes, concat(...plain));
        assert.match(error.message, cause);
      }
    }
  },
);

Deno.test("a program owns the chunks that it reads, and may reuse one that it wrote", async () => {
  const sealer = new SealStream({ key });
  const [writer, reading] = [sealer.writable.getWriter(), Array.fromAsync(sealer.readable)];
  const reused = new Uint8Array(MiB);
  for (const value of [1, 2, 3]) await writer.write(reused.fill(value));
  reused.fill(9);
  await writer.close();
  const sealed = await reading;
  const opened = await Array.fromAsync(unseal(sealed));
  assertBytes(
    concat(...opened),
    concat(...[1, 2, 3].map((value) => new Uint8Array(MiB).fill(value))),
  );
  for (const chunk of [...sealed, ...opened]) assert.equal(chunk.buffer.byteLength, chunk.length);
});

Deno.test("a source that fails, a wrong key and text are errors, never a clean end", async () => {
  const failing = new ReadableStream({ pull: (controller) => controller.error(new Error("disk")) });
  await assert.rejects(readAll(failing.pipeThrough(new SealStream({ key }))), /disk/);
  await rejectsAs(
    readAll(seal([noise(9)]).pipeThrough(new UnsealStream({ key: generateKey() }))),
    "auth",
  );
  await rejectsAs(readAll(unseal([])), "broken");
  await rejectsAs(readAll(seal(["text"])), "usage");
  assertBytes(await readAll(unseal(seal([noise(9).buffer]))), noise(9));
  throwsAs(() => new SealStream({}), "usage", /key/);
});

Deno.test("a reader that leaves cancels the source", async () => {
  const cancelled = Promise.withResolvers();
  const endless = new ReadableStream({
    pull: (controller) => controller.enqueue(noise(999)),
    cancel: cancelled.resolve,
  });
  const reader = endless.pipeThrough(new SealStream({ key })).pipeThrough(new UnsealStream({ key }))
    .getReader();
  await reader.read();
  await reader.cancel("enough");
  assert.equal(await cancelled.promise, "enough");
});

scenario("the library and the command open what the other sealed", async (world) => {
  const [text, env] = [logText(2 * MiB), { CULVERT_KEY: key }];
  const { stdout } = await world.culvert(["pipe", "--compress"], { env, input: text }).exits(0);
  assertBytes(await readAll(unseal([stdout])), text);
  const input = await readAll(seal([text], { pad: true }));
  assertBytes((await world.culvert(["pipe", "-d"], { env, input }).exits(0)).stdout, text);
});
