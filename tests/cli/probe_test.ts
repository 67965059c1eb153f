import { assert } from "../support/assert.ts";
import { freePort } from "../support/sockets.ts";
import { scenario } from "../support/world.ts";
import { CULVERT, shellLine } from "../support/process.ts";

const withCode = (code, more?) => ({ auth: [], env: { CULVERT_CODE: code }, ...more });

scenario("-z says whether a listener is there, and leaves it its stream", async (world) => {
  const listener = await world.listen();
  await world.connect(listener, ["-z"], { open: true }).exits(0, /"connected"/);
  await world.connect(`127.0.0.1:${freePort()}`, ["-z"]).exits(3);
  await world.connect(listener, [], { input: "data" }).exits(0);
  assert.equal((await listener.exits(0)).text, "data");
  assert.equal(listener.events.filter(({ event }) => event === "connected").length, 1);
});

scenario("-z by name spends neither a code nor its last try", async (world) => {
  const relay = world.culvert(["relay", "--json", "--open", "127.0.0.1:0"]);
  const meet = ["--no-direct", "--relay", `127.0.0.1:${await relay.port()}`];
  const listener = world.culvert(["listen", "--json", ...meet]);
  const { code } = await listener.event("listening");
  const connect = (text, args, more?) =>
    world.culvert(["connect", ...meet, ...args], withCode(text, more));
  for (const _ of [1, 2]) await connect(`${code}x`, ["-z"]).exits(4);
  for (const _ of [1, 2]) assert.equal((await connect(code, ["-z"]).exits(0)).stderr, "");
  await connect(code, [], { input: "data" }).exits(0);
  assert.equal((await listener.exits(0)).text, "data");
});

scenario("-z with a wrong code is a guess like any other", async (world) => {
  const listener = await world.listen([], { auth: [] });
  for (const _ of [1, 2, 3]) await world.connect(listener, ["-z"], withCode("a-b-c-d")).exits(4);
  await listener.exits(4, /wrong tries/);
});

scenario("-z is no failure to a listener on stdin and stdout", async (world) => {
  const far = shellLine([...CULVERT, "listen", "-k", world.key, "--echo", "-"]);
  const probe = await world.culvert(["connect", "-z", "-k", world.key, `exec:${far}`]).exits(0);
  assert.equal(probe.stderr, "");
});
