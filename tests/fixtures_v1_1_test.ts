// What version 1.1 added to the wire and to config files. These files never change either.
import { parseConfig } from "../cmd/flags/config.ts";
import { ConnWire } from "../lib/stream/conn.ts";
import { wirePair } from "../lib/stream/pair.ts";
import { WireReader } from "../lib/stream/reader.ts";
import { CONNECTIONS, fixedRelayRandomness, playEnds, RELAY_KEY } from "./relay/recording.ts";
import { ID, smallRelay } from "./relay/support.ts";
import { assert } from "./support/assert.ts";
import { hex } from "./support/data.ts";
import { ROOT } from "./support/needs.ts";
import { patiently } from "./support/process.ts";
import { scenario } from "./support/world.ts";

const FOLDER = `${ROOT}tests/fixtures/v1.1`;
const stored = (name) => JSON.parse(Deno.readTextFileSync(`${FOLDER}/${name}`));

/** Says what `side` said in `steps`, and expects the rest. `wires` are those of CONNECTIONS. */
async function replay(steps, side, wires) {
  const readers = wires.map((wire) => new WireReader(wire));
  for (const { connection, from, bytes } of steps) {
    const index = CONNECTIONS.indexOf(connection);
    if (from === side) await wires[index].write(hex(bytes));
    else assert.equal((await readers[index].exact(bytes.length / 2)).toHex(), bytes);
  }
}

Deno.test("version 1.1: the ends play their part of the recorded relay exchange", async () => {
  using _ = fixedRelayRandomness();
  const pairs = CONNECTIONS.map(() => wirePair());
  const [ours, recorded] = [0, 1].map((side) => pairs.map((pair) => pair[side]));
  const [learnt] = await patiently(Promise.all([
    playEnds(() => Promise.resolve(ours.shift())),
    replay(stored("relay.json"), "relay", recorded).then(() => recorded[0].end()),
  ]));
  assert.deepEqual(learnt, {
    id: ID,
    heard: ["ping", "pong"],
    source: { host: "127.0.0.1", port: 52278 },
  });
});

scenario("version 1.1: the relay plays its part of the recorded exchange", async (world) => {
  const { port, server } = await smallRelay(world, {}, { key: RELAY_KEY, keepalive: 600_000 });
  using _ = fixedRelayRandomness();
  const conns = await Promise.all(
    CONNECTIONS.map(() => Deno.connect({ hostname: "127.0.0.1", port })),
  );
  const wires = conns.map((conn) => new ConnWire(conn));
  world.defer(() => wires.forEach((wire) => wire.abort("the test is over")));

  // The observed port is the kernel's choice, so those two bytes cannot be the recorded ones.
  const steps = stored("relay.json");
  const observed = steps.findLast(({ connection }) => connection === "observe");
  const ourPort = conns.at(-1).localAddr.port.toString(16).padStart(4, "0");
  observed.bytes = observed.bytes.slice(0, -4) + ourPort;

  await patiently(replay(steps, "end", wires));
  await patiently(wires[0].read().catch(() => {}));
  assert.deepEqual(server.status().names, [], "the goodbye frees the name");
});

for (const [name, flags] of Object.entries(stored("flags.json"))) {
  scenario(`version 1.1: ${name} gives the same flags, and passes --check`, async (world) => {
    const [[command], path] = [name.split(/[_.]/), `${FOLDER}/${name}`];
    assert.deepEqual(parseConfig(command, Deno.readFileSync(path), "FOLDER/"), flags);
    await world.culvert([command, "--config", path]).exits(0);
  });
}
