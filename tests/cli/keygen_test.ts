import { assert } from "../support/assert.ts";
import { scenario } from "../support/world.ts";

scenario("keygen prints one new key, and nothing on stderr", async (world) => {
  const [first, second] = [
    await world.culvert(["keygen"]).exits(0),
    await world.culvert(["keygen"]).exits(0),
  ];
  assert.match(first.text, /^culvert-secret1\w+\n$/);
  assert.equal(first.stderr, "");
  assert.notEqual(first.text, second.text);
});

scenario("-o makes a private file, and never overwrites one", async (world) => {
  assert.equal((await world.culvert(["keygen", "-o", "new"]).exits(0)).text, "");
  const key = Deno.readTextFileSync(world.path("new"));
  assert.equal(Deno.statSync(world.path("new")).mode & 0o777, 0o600);
  await world.culvert(["keygen", "-o", "new"]).exits(1, /new exists already/);
  assert.equal(Deno.readTextFileSync(world.path("new")), key);
});

scenario("an identity's public key is the same by every route", async (world) => {
  const { text } = await world.culvert(["keygen", "--identity", "-o", "id"]).exits(0);
  assert.match(text, /^culvert1\w+\n$/);
  const input = Deno.readFileSync(world.path("id"));
  assert.equal((await world.culvert(["keygen", "--public", "id"]).exits(0)).text, text);
  assert.equal((await world.culvert(["keygen", "--public"], { input }).exits(0)).text, text);
  assert.equal(
    (await world.shell("cat id | culvert keygen --public /dev/stdin").exits(0)).text,
    text,
  );
  await world.culvert(["keygen", "--public", "key"]).exits(
    2,
    /is a shared key, where a private identity/,
  );
});

scenario("keygen --json holds the secret only when no file does", async (world) => {
  const json = async (...args) =>
    JSON.parse((await world.culvert(["keygen", "--json", ...args]).exits(0)).text);
  assert.deepEqual(Object.keys(await json()), ["kind", "key"]);
  assert.deepEqual(Object.keys(await json("--identity", "-o", "id")), ["kind", "public", "file"]);
});

scenario("a key file that others can read brings a warning", async (world) => {
  assert.equal((await world.culvert(["pipe", "-k", "key"]).exits(0)).stderr, "");
  Deno.chmodSync(world.key, 0o644);
  await world.culvert(["pipe", "-k", "key"]).exits(0, /warning: others can read/);
});
