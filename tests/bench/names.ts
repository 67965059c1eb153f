// Meeting by name: through a relay, between two NATs, on one LAN, and among many names.
import { dial } from "../../lib/carrier/dial.ts";
import { holdName } from "../../lib/relay/hold.ts";
import { reachName } from "../../lib/relay/reach.ts";
import { randomBytes } from "../../lib/stream/bytes.ts";
import { MiB } from "../support/data.ts";
import { CULVERT, shellLine } from "../support/process.ts";
import { Topology } from "../support/topology.ts";
import { inTurn, seconds } from "./measure.ts";
import { culvertPipe, zeros } from "./pipes.ts";

const GiB = 1024 * MiB;
const NAMES = 5000;
const AT_ONCE = 20;
const RATE = "1 GiB on loopback (MB/s)";

/** Pipes 1 GiB by name. `places` put a command on the listener's and the connector's machine. */
async function pipeByName(world, args, places = [(words) => words, (words) => words]) {
  const [listen, connect] = ["listen", "connect"].map((command, index) =>
    shellLine(
      places[index]([...CULVERT, command, "--json", "-k", "key", "--name", "bench", ...args]),
    )
  );
  const listener = world.shell(`exec ${listen} -n > /dev/null`);
  await listener.event("listening");
  const time = await seconds(() => world.shell(`exec ${connect} < <(${zeros(1)})`).exits(0));
  await listener.exits(0);
  return time;
}

async function startRelay(world) {
  const relay = world.culvert(["relay", "--json", "--open", "127.0.0.1:0"]);
  return { relay, port: await relay.port() };
}

async function bulk(world, name) {
  if (name === "by address") {
    return { [RATE]: GiB / 1e6 / (await culvertPipe(world, zeros(1))).time };
  }
  const { port } = await startRelay(world);
  const time = await pipeByName(world, ["--no-direct", "--relay", `127.0.0.1:${port}`]);
  return { [RATE]: GiB / 1e6 / time };
}

async function punched(world) {
  const net = new Topology(world);
  const [relay, ...hosts] = await Promise.all([net.relay(), net.host("nat"), net.host("nat")]);
  const relayed = await (await net.core()).count("input");
  await pipeByName(world, ["--relay", relay.address], hosts.map(({ words }) => words));
  return { "Of 1 GiB between two NATs, through the relay (%)": 100 * await relayed() / GiB };
}

async function firstByte(world) {
  const lan = await new Topology(world).lan();
  const [here, there] = [await lan.host(), await lan.host()];
  const listener = await there.listen(["-n"]);
  const time = await seconds(() => {
    here.connect([], { env: { CULVERT_CODE: listener.code }, input: "x" });
    return listener.until(() => listener.text);
  });
  return { "From starting `connect` to the first byte, on a LAN (ms)": 1000 * time };
}

async function crowd(world) {
  const { relay, port } = await startRelay(world);
  const place = { kind: "tcp", host: "127.0.0.1", port };
  const way = { address: `127.0.0.1:${port}`, dial: (signal) => dial(place, { signal }) };
  function hold(name) {
    const held = holdName(way, {
      name,
      owner: randomBytes(32),
      instance: randomBytes(32),
      id: randomBytes(8).toHex(),
      timeout: 10_000,
      keepalive: 15_000,
      onConnection: (wire) => wire.abort("it was only to be joined"),
      onLost: (error) => console.error(`lost ${name}: ${error.message}`),
      onHeld() {},
    });
    world.defer(() => held.close());
    return held.first;
  }
  for (let first = 0; first < NAMES; first += AT_ONCE) {
    await Promise.all(Array.from({ length: AT_ONCE }, (_, index) => hold(`name-${first + index}`)));
  }
  const time = await seconds(async () => {
    (await reachName(way, "name-0", AbortSignal.timeout(10_000))).wire.abort("it is joined");
  });
  return {
    "A relay with 5,000 names, peak (MB)": relay.memory("VmHWM"),
    "Joining a pair at that relay (ms)": 1000 * time,
  };
}

export async function names(rounds) {
  const results = await inTurn(["by name", "by address"], rounds, bulk);
  for (const measure of [punched, firstByte, crowd]) {
    Object.assign(results, await inTurn(["by name"], rounds, measure));
  }
  return results;
}
