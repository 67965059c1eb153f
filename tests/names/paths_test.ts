// Which path a session takes, between machines behind each kind of router.
import { assert } from "../support/assert.ts";
import { MiB } from "../support/data.ts";
import { eventually } from "../support/process.ts";
import { networkScenario, RELAY_IP } from "../support/topology.ts";
import { byName, moved, openPipe, paths } from "./pipe.ts";

const sites = (net, ...kinds) => Promise.all([net.relay(), ...kinds.map((kind) => net.host(kind))]);

for (
  const [where, ...kinds] of [
    ["without NAT", "public", "public"],
    ["with the connector behind NAT", "random ports", "public"],
    ["with the listener behind NAT", "public", "random ports"],
    ["with both ends behind NAT", "nat", "nat"],
  ]
) {
  networkScenario(`a pipe moves off the relay ${where}, and outlives it`, async (net, world) => {
    const [relay, ...hosts] = await sites(net, ...kinds);
    const pipe = await openPipe(hosts, byName(world, relay));
    await pipe.during(moved(pipe.ends, "direct"));
    relay.kill();
    await relay.status();
    await pipe.finish();
    for (const end of pipe.ends) {
      assert.deepEqual(paths(end, "connected"), ["relay"]);
      assert.deepEqual(paths(end, "moved"), ["direct"]);
      assert.deepEqual(paths(end, "disconnected"), []);
    }
  });
}

networkScenario(
  "between two NATs with random ports, a pipe stays on the relay",
  async (net, world) => {
    const [relay, ...hosts] = await sites(net, "random ports", "random ports");
    const core = await net.core();
    const [relayed, punches] = [await core.count("input"), await core.count("forward")];
    const pipe = await openPipe(hosts, byName(world, relay));
    await pipe.during(eventually(punches, 100));
    await pipe.pass(MiB);
    await pipe.finish();
    assert.ok(await relayed() > 2 * MiB);
    for (const end of pipe.ends) {
      assert.deepEqual([...paths(end, "moved"), ...paths(end, "disconnected")], []);
    }
  },
);

for (const side of ["listen", "connect"]) {
  networkScenario(
    `${side} --no-direct neither dials nor is dialled by its peer`,
    async (net, world) => {
      const [relay, ...hosts] = await sites(net, "public", "public");
      const shy = hosts[side === "listen" ? 1 : 0];
      // A peer that was told an address would dial it, and nothing here stands in its way.
      const between = await (await net.core()).count("forward");
      const elsewhere = await shy.count(
        "output",
        `meta l4proto { tcp, udp } ip daddr != ${RELAY_IP}`,
      );
      const pipe = await openPipe(hosts, byName(world, relay), { [side]: ["--no-direct"] });
      for (let round = 0; round < 8; round++) await pipe.pass(MiB);
      assert.equal((await shy.run("ss -Hltun")).text, "");
      await pipe.finish();
      assert.deepEqual([await between(), await elsewhere()], [0, 0]);
      for (const end of pipe.ends) assert.deepEqual(paths(end, "moved"), []);
    },
  );
}

networkScenario("a pipe falls back to the relay when its direct path dies", async (net, world) => {
  const [relay, ...hosts] = await sites(net, "nat", "nat");
  const pipe = await openPipe(hosts, [...byName(world, relay), "--keepalive", "500ms"]);
  await moved(pipe.ends, "direct");
  await pipe.during((await net.core()).drop("forward").then(() => moved(pipe.ends, "relay")));
  await pipe.finish();
  assert.equal(paths(pipe.connector, "resumed").at(-1), "relay");
});

networkScenario("a pipe follows a listener that moves to another network", async (net, world) => {
  const [[relay, ...hosts], cafe] = await Promise.all([sites(net, "nat", "nat"), net.lan("nat")]);
  const pipe = await openPipe(hosts, [...byName(world, relay), "--keepalive", "500ms"]);
  await moved(pipe.ends, "direct");
  await pipe.during(cafe.join(hosts[1]).then(() => moved(pipe.ends, "direct", 2)));
  await pipe.finish();
});
