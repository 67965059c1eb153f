import { MAX_RECORD } from "../../lib/transport/records.ts";
import { assert, assertBytes, assertPrefix } from "../support/assert.ts";
import { concat, hex, logText, MiB, noise } from "../support/data.ts";
import { scenario } from "../support/world.ts";

const seal = async (world, input, ...args) =>
  (await world.culvert(["pipe", "-k", "key", ...args], { input }).exits(0)).stdout;
const open = (world, input, key = "key") => world.culvert(["pipe", "-d", "-k", key], { input });

scenario("pipe gives back every size, with a new salt each time", async (world) => {
  for (const size of [0, 1, MAX_RECORD + 1, 3 * MiB]) {
    assertBytes((await open(world, await seal(world, noise(size))).exits(0)).stdout, noise(size));
  }
  assert.notDeepEqual(await seal(world, "a"), await seal(world, "a"));
});

scenario("pipe --compress shrinks text, and -d follows it", async (world) => {
  const text = logText(MiB);
  const sealed = await seal(world, text, "--compress");
  assert.ok(sealed.length < text.length / 3);
  assertBytes((await open(world, sealed).exits(0)).stdout, text);
});

scenario("a wrong key is status 4; cut, altered or trailing data is status 5", async (world) => {
  const data = noise(MiB);
  const sealed = await seal(world, data);
  const wrong = await open(world, sealed, world.file("other", "11".repeat(32))).exits(
    4,
    /another key/,
  );
  assert.equal(wrong.stdout.length, 0);
  for (
    const [input, pattern, most] of [
      [concat(), /ends before its header/, 0],
      [noise(100), /not the output of/, 0],
      [sealed.with(20, sealed[20] ^ 1), /header was altered/, 0],
      [sealed.subarray(0, 600_000), /cut/, 600_000],
      [sealed.subarray(0, -20), /cut before its end/, MiB],
      [sealed.with(600_000, sealed[600_000] ^ 1), /altered/, 600_000],
      [concat(sealed, [0]), /trailing data/, MiB],
    ]
  ) {
    const { stdout } = await open(world, input).exits(5, pattern);
    assertPrefix(stdout, data.subarray(0, most));
  }
});

scenario("pipe passes each chunk on at once", async (world) => {
  const both = world.shell("culvert pipe -k key --compress | culvert pipe -d -k key", {
    open: true,
  });
  await both.write("now");
  await both.until(() => both.text === "now");
  both.endInput();
  await both.exits(0);
});

scenario("an interrupted pipe leaves output that does not pass for whole", async (world) => {
  const sealing = world.culvert(["pipe", "-k", "key"], { input: "part", open: true });
  await sealing.until(() => sealing.stdout.length > 100);
  sealing.kill("SIGTERM");
  await sealing.exits(143);
  assert.equal((await open(world, sealing.stdout).exits(5)).text, "part");
});

scenario("pipe reports a full disk, and shows progress when asked", async (world) => {
  world.file("data", noise(MiB));
  await world.shell("culvert pipe -k key < data > /dev/full").exits(
    1,
    /cannot write to stdout: No space/,
  );
  await world.shell("culvert pipe -k key --progress < data > out").exits(
    0,
    /\[#{20}\] 100% 1\.0 MB.*B\/s/,
  );
});

const ZERO_NONCE = ["--nonce", "00".repeat(20)];
const PING = "08f7f8ee1da951a97aff5fa6b59f9355e79e47f0";
const PONG = "1ecc6fd43fa5b6ef055e6d17f0df71da8c51e6f9";

scenario("--legacy writes and reads the bare formats, and always warns", async (world) => {
  world.file("key", "00".repeat(32));
  assertBytes(
    await seal(world, "ping", "--legacy", "u32le", ...ZERO_NONCE),
    hex(`14000000${PING}`),
  );
  assertBytes(await seal(world, "ping", "--legacy", "u16be", ...ZERO_NONCE), hex(`0014${PING}`));
  const read = (input) =>
    world.culvert(["pipe", "-dq", "-k", "key", "--legacy", "u32le", ...ZERO_NONCE], { input });
  const whole = hex(`14000000${PING}14000000${PONG}`);
  assert.equal((await read(whole).exits(0, /reuses nonces.*truncation/)).text, "pingpong");
  assert.equal((await read(whole.subarray(0, -1)).exits(5, /middle of a frame/)).text, "ping");
  const plain = await world.culvert(["pipe", "--legacy", "plain"], { input: "hi" }).exits(
    0,
    /no encryption/,
  );
  assertBytes(plain.stdout, hex("00026869"));
});

scenario("--legacy joins listen and connect, with a prefix for each direction", async (world) => {
  const [a, b] = ["01".repeat(20), "02".repeat(20)];
  const listener = await world.listen(["--legacy", "u32le", "--nonce", `${a}:${b}`], {
    input: "down",
  });
  const connector = world.connect(listener, ["--legacy", "u32le", "--nonce", `${b}:${a}`], {
    input: noise(100_000),
  });
  assert.equal((await connector.exits(0)).text, "down");
  assertBytes((await listener.exits(0)).stdout, noise(100_000));
});
