import { assert, assertBytes } from "../support/assert.ts";
import { MiB, noise } from "../support/data.ts";
import { canMakeNamespaces } from "../support/namespace.ts";
import { eventually } from "../support/process.ts";
import { echo, freePort } from "../support/sockets.ts";
import { scenario } from "../support/world.ts";

const read = (world, name) => Deno.readFileSync(world.path(name));
const namesLike = (world, part) =>
  Array.from(Deno.readDirSync(world.folder), ({ name }) => name).filter((name) =>
    name.includes(part)
  );

for (const direction of ["up", "down"]) {
  scenario(`a file goes ${direction}, with its size, and stdin is left alone`, async (world) => {
    const data = noise(3 * MiB);
    const flags = [["-o", "copy", "--progress"], ["--input", world.file("source", data)]];
    if (direction === "down") flags.reverse();
    const listener = await world.listen(flags[0], { open: true });
    const connector = world.connect(listener, flags[1], { open: true });
    await Promise.all([listener.exits(0), connector.exits(0)]);
    assertBytes(read(world, "copy"), data);
    assert.deepEqual(namesLike(world, "copy"), ["copy"]);
    const last = (direction === "up" ? listener : connector).events.at(-2);
    assert.deepEqual([last.total, last.done, last.left], [data.length, data.length, 0]);
  });
}

scenario("a file is replaced only with --overwrite, and only by a whole one", async (world) => {
  world.file("old", "precious");
  Deno.symlinkSync("old", world.path("link"));
  await world.connect(`127.0.0.1:${freePort()}`, ["-o", "old"]).exits(1, /exists already/);
  const cut = await world.listen(["-o", "link", "--overwrite"]);
  await world.connect(cut, ["--exec", "echo part; exit 3"]).exits(1, /status 3/);
  await cut.exits(6, /status 3/);
  assert.equal(Deno.readTextFileSync(world.path("old")), "precious");
  const whole = await world.listen(["-o", "link", "--overwrite"]);
  await world.connect(whole, ["--exec", "echo new"]).exits(0);
  assert.equal(Deno.readTextFileSync(world.path("old")), "new\n");
  assert.equal(Deno.lstatSync(world.path("old")).mode & 0o777, 0o600);
  assert.deepEqual(namesLike(world, "old"), ["old"]);
});

scenario("a file that appears meanwhile is kept, and both ends fail", async (world) => {
  const listener = await world.listen(["-o", "out"]);
  world.file("out", "theirs");
  await world.connect(listener, [], { input: "ours" }).exits(5, /exists already/);
  await listener.exits(1);
  assert.equal(Deno.readTextFileSync(world.path("out")), "theirs");
  assert.deepEqual(namesLike(world, "out"), ["out"]);
});

scenario("a sender that is killed leaves nothing", async (world) => {
  const listener = await world.listen(["-o", "out"]);
  const connector = world.connect(listener, [], { input: "part", open: true });
  await eventually(() => read(world, namesLike(world, "out")[0]).length === 4);
  connector.kill();
  await listener.exits(5);
  assert.deepEqual(namesLike(world, "out"), []);
});

if (canMakeNamespaces) {
  scenario("a full disk leaves nothing, and both ends fail", async (world) => {
    const listener = world.shell(`mkdir disk; unshare --mount sh -c '
      mount -t tmpfs -o size=1m none disk
      culvert listen --json -k key 127.0.0.1:0 -o disk/out; echo $? $(ls -A disk)'`);
    await world.connect(await listener.event("listening"), [], { input: noise(2 * MiB) }).exits(
      5,
      /No space/,
    );
    assert.equal((await listener.exits(0)).text, "1\n");
  });
}

scenario("a file that cannot be used is status 1, before the network", async (world) => {
  const nowhere = `127.0.0.1:${freePort()}`;
  await world.connect(nowhere, ["--input", "missing"]).exits(1, /cannot read missing/);
  await world.connect(nowhere, ["--input", "."]).exits(1, /is a folder.*--exec 'tar c FOLDER'/);
  await world.connect(nowhere, ["-o", "no/such"]).exits(1, /cannot write no\/such/);
  await world.connect(nowhere, ["-o", "new/"]).exits(1, /a folder/);
  await world.connect(nowhere, ["-o", "x", "-L", "0"]).exits(2, /with a forward/);
  await world.connect(nowhere, ["-o", "x", "--exec", "cat"]).exits(2, /with --exec/);
  await world.culvert(["listen", "0", "--echo", "-o", "x"]).exits(2, /with a service/);
});

scenario("pipe takes files, and opens a cut one into nothing", async (world) => {
  const pipe = (...args) => world.culvert(["pipe", "-k", "key", ...args]);
  await pipe("--input", world.file("plain", noise(MiB)), "-o", "sealed").exits(0);
  await pipe("-d", "--input", "sealed", "-o", "opened").exits(0);
  assertBytes(read(world, "opened"), noise(MiB));
  assertBytes((await pipe("-d", "--input", "sealed", "-o", "-").exits(0)).stdout, noise(MiB));
  const cut = world.file("cut", read(world, "sealed").subarray(0, -1));
  await pipe("-d", "--input", cut, "-o", "partial").exits(5);
  assert.deepEqual(namesLike(world, "partial"), []);
});

scenario("with a command at each end, 0 at either means that both succeeded", async (world) => {
  await world.shell("mkdir photos there; echo x > photos/a").exits(0);
  for (
    const [pack, unpack, statuses] of [
      ["tar c photos", "tar x -C there", [0, 0]],
      ["tar c photos missing", "tar x -C there", [1, 6]],
      ["tar c photos", "tar x -C missing", [6, 1]],
    ]
  ) {
    const listener = await world.listen(["--once", "--exec", unpack]);
    await world.connect(listener, ["--exec", pack]).exits(statuses[0]);
    await listener.exits(statuses[1]);
  }
  assert.equal(Deno.readTextFileSync(world.path("there/photos/a")), "x\n");
});

scenario(
  "--once serves one stream of any service, and a denied one does not count",
  async (world) => {
    const { address } = world.backend(echo);
    for (
      const [service, request] of [[["--echo"], []], [["--to", address], []], [
        ["--allow", address],
        ["-W", address],
      ]]
    ) {
      const listener = await world.listen(["--once", ...service]);
      await world.connect(listener, ["-W", "127.0.0.1:1"]).exits(6, /not allowed/);
      assert.equal((await world.connect(listener, request, { input: "x" }).exits(0)).text, "x");
      await listener.exits(0);
    }
    const down = await world.listen(["--once", "--to", `127.0.0.1:${freePort()}`]);
    await world.connect(down).exits(6, /refused/);
    await down.exits(3, /refused/);
  },
);

scenario("an end that waits for an idle stdin says so", async (world) => {
  const listener = await world.listen([], { open: true });
  const connector = world.connect(listener, [], { input: "x" });
  assert.match((await listener.event("warning")).message, /stdin.*-n/);
  listener.endInput();
  await connector.exits(0);
});

scenario("sockets and files may be in /dev/shm", async (world) => {
  const folder = Deno.makeTempDirSync({ dir: "/dev/shm" });
  world.defer(() => Deno.removeSync(folder, { recursive: true }));
  const listener = await world.listen(["-o", `${folder}/out`], { at: `unix:${folder}/s` });
  await world.connect(listener, [], { input: "x" }).exits(0);
  assert.equal(Deno.readTextFileSync(`${folder}/out`), "x");
});
