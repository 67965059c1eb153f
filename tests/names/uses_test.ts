// Each kind of credential and of forward, by name, between two NATs.
import { assert, assertBytes } from "../support/assert.ts";
import { MiB, noise } from "../support/data.ts";
import { socksConnect } from "../support/forwards.ts";
import { networkScenario } from "../support/topology.ts";
import { byName, moved, openPipe, withCode } from "./pipe.ts";

const sites = (net, ...relay) =>
  Promise.all([net.relay(...relay), net.host("nat"), net.host("nat")]);

networkScenario(
  "a code and CULVERT_RELAY are enough, and a move does not spend the code",
  async (net) => {
    const [relay, here, there] = await sites(net);
    const env = { CULVERT_RELAY: relay.address };
    const listener = await there.listen(["-n"], { env });
    assert.match(listener.code, new RegExp(`^${listener.name}(-[a-z]+){3}$`));
    const connector = here.connect([], {
      env: { ...env, CULVERT_CODE: listener.code },
      open: true,
    });
    await moved([listener, connector], "direct");
    await connector.write("hello");
    connector.endInput();
    await connector.exits(0);
    assert.equal((await listener.exits(0)).text, "hello");
    assert.doesNotMatch(listener.stderr, /wrong code/);
  },
);

networkScenario("a code of the user's own works with a name, in any case", async (net) => {
  const [relay, here, there] = await sites(net);
  const [args, code] = [["--relay", relay.address, "--name"], "words of my own choice"];
  const listener = await there.listen(["-n", ...args, "Office"], withCode(code));
  await here.connect([...args, "oFFICE"], withCode(code, { input: "hello" })).exits(0);
  assert.equal((await listener.exits(0)).text, "hello");
});

networkScenario(
  "identities meet at a relay whose key only the listener has",
  async (net, world) => {
    const [relay, ...hosts] = await sites(net, 9000, ["-k", world.key]);
    const [server, user] = [await world.identity("server"), await world.identity("user")];
    const pipe = await openPipe(hosts, ["--name", "office", "--relay", relay.address], {
      listen: ["-k", server.file, "--peer", user.public, "--relay-key", world.key],
      connect: ["-k", user.file, "--peer", server.public],
    });
    await pipe.during(moved(pipe.ends, "direct"));
    await pipe.finish();
    assert.equal((await pipe.listener.event("moved")).peer, user.public);
  },
);

networkScenario(
  "streams of -L, -R and -D that began on the relay go on after the move",
  async (net, world) => {
    const [relay, here, there] = await sites(net);
    const core = await net.core();
    const [barrier] = await Promise.all([core.drop("forward"), there.echo(7001), here.echo(7002)]);
    const listener = await there.listen([
      ...byName(world, relay),
      "--allow",
      "127.0.0.1:7001",
      "--allow-listen",
      "*",
    ]);
    const connector = here.connect([
      ...byName(world, relay),
      ...["-L", "8001:127.0.0.1:7001", "-R", "8002:127.0.0.1:7002", "-D", "8003"],
    ]);
    await connector.event("listening", 3);
    async function openAll() {
      const sockets = await Promise.all([here.dial(8001), there.dial(8002), here.dial(8003)]);
      assert.equal(await socksConnect(sockets[2], "127.0.0.1", 7001), 0);
      for (const socket of sockets) assert.equal(await socket.ask("ping"), "ping");
      return sockets;
    }
    const early = await openAll();
    await core.run(`nft delete table ${barrier}`);
    await moved([listener, connector], "direct");
    relay.kill();
    const data = noise(MiB);
    for (const socket of [...early, ...await openAll()]) {
      assertBytes(
        await socket.exchange(data),
        data,
      );
    }
  },
  ["socat"],
);
