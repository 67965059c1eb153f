import { assert } from "../support/assert.ts";
import { scenario } from "../support/world.ts";

scenario("listen takes HOST PORT, and connect takes -N beside a forward", async (world) => {
  const listener = await world.listen(["0", "--echo"], { at: "127.0.0.1" });
  assert.ok(await world.connect(listener, ["-NL", "0"]).port());
  assert.equal(listener.events.filter(({ event }) => event === "listening").length, 1);
});

scenario("netcat's -q SECONDS brings a warning, however quiet", async (world) => {
  await world.culvert(["listen", "-q", "1", "9001", "-k", "missing"]).exits(2, /so 1 is a port/);
  const { stderr } = await world.culvert(["listen", "-q", "80", "-k", "missing"]).exits(2);
  assert.doesNotMatch(stderr, /warning/);
});
