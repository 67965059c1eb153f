import { offerLine } from "../../lib/relay/handshake.ts";
import { sourceKey } from "../../lib/relay/limits.ts";
import { Note } from "../../lib/relay/line.ts";
import { Ask } from "../../lib/relay/messages.ts";
import { ask, NoSuchName, observe, reachName } from "../../lib/relay/reach.ts";
import { layer } from "../../lib/stream/wire.ts";
import { assert, rejectsAs } from "../support/assert.ts";
import { concat, noise } from "../support/data.ts";
import { CULVERT, eventually, shellLine } from "../support/process.ts";
import { scenario } from "../support/world.ts";
import { echoed, hold, NEVER, relayAt, smallRelay } from "./support.ts";

const isBusy = (work) => rejectsAs(work, "connect", /at one of its limits/);

/** Holds `name`, and then cannot dial, so never answers. */
function holdDeaf(world, relay, name) {
  let dials = 0;
  const dial = (signal) => dials++ ? Promise.reject(new Error("down")) : relay.dial(signal);
  return hold(world, { ...relay, dial }, name);
}

scenario("one source cannot take all the names", async (world) => {
  const relay = await smallRelay(world, { names: 9 });
  for (let i = 0; i < 8; i++) await hold(world, relay, `n${i}`).first;
  await isBusy(hold(world, relay, "more").first);
  await relay.server.listen({ kind: "unix", path: world.path("socket") });
  await hold(world, relayAt(`unix:${world.path("socket")}`), "other").first;
});

Deno.test("an IPv6 source is its /64", () => {
  const key = (host) => sourceKey({ host, port: 1 });
  assert.equal(key("2001:db8::1"), key("2001:db8::ffff:0:0:2"));
  assert.notEqual(key("2001:db8::1"), key("2001:db8:0:1::1"));
  assert.notEqual(key("192.0.2.1"), key("192.0.2.2"));
});

scenario("pairs are limited, and one that parts makes room", async (world) => {
  const relay = await smallRelay(world, { pairs: 1 });
  await hold(world, relay, "a").first;
  const { wire } = await reachName(relay, "a", NEVER);
  await isBusy(echoed(relay, "a"));
  wire.abort();
  assert.equal(await eventually(() => echoed(relay, "a")), "hello");
});

scenario("a holder that sends notes in bulk is cut off", async (world) => {
  const relay = await smallRelay(world, {});
  const { wire } = await ask(await relay.dial(NEVER), { type: Ask.hold, name: "a" }, "it", NEVER);
  world.defer(() => wire.abort());
  const corked = [];
  let isCorked = false;
  const write = (note) => isCorked ? Promise.resolve(corked.push(note)) : wire.write(note);
  const line = await offerLine(layer(wire, { write }), "a", undefined);
  line.send(Note.claim);
  await line.expect(Note.verdict);
  isCorked = true;
  for (let i = 0; i < 50; i++) line.send(Note.ping);
  await eventually(() => corked.length === 50);
  await wire.write(concat(...corked));
  await rejectsAs(line.expect(Note.pong), "broken");
  assert.equal(relay.events.at(-1).reason, "it sends too much");
});

scenario("a stranger cannot keep a pair that the holder has closed", async (world) => {
  const relay = await smallRelay(world, { leftPair: 20 });
  await hold(world, relay, "a", { onConnection: (wire) => wire.abort() }).first;
  const { wire } = await reachName(relay, "a", NEVER);
  world.defer(() => wire.abort());
  await eventually(() => relay.events.some(({ event }) => event === "parted"));
  assert.deepEqual(relay.server.status().pairs, []);
});

scenario("an idle pair is cut", async (world) => {
  const relay = await smallRelay(world, { idlePair: 20 });
  await hold(world, relay, "a").first;
  const { wire } = await reachName(relay, "a", NEVER);
  await eventually(() => relay.events.some(({ reason }) => reason === "it was idle"));
  wire.abort();
});

for (const limit of ["waiting", "waitingForName"]) {
  scenario(`${limit} bounds the connectors of a holder that does not answer`, async (world) => {
    const relay = await smallRelay(world, { [limit]: 1 });
    const held = holdDeaf(world, relay, "a");
    await held.first;
    const waiting = rejectsAs(echoed(relay, "a"), "connect", /did not answer/);
    await eventually(() => relay.server.status().names[0].waiting === 1);
    await isBusy(echoed(relay, "a"));
    const guess = { type: Ask.answer, name: "a", ticket: noise(16) };
    await rejectsAs(ask(await relay.dial(NEVER), guess, "it", NEVER), "connect");
    await held.close();
    await waiting;
  });
}

scenario("requests are limited, and an unknown one is declined", async (world) => {
  const relay = await smallRelay(world, { requests: 2, requestWindow: 1e9 });
  const unknown = ask(await relay.dial(NEVER), { type: 99, name: "a" }, "it", NEVER);
  await rejectsAs(unknown, "connect", /status 6/);
  await assert.rejects(echoed(relay, "a"), NoSuchName);
  await isBusy(echoed(relay, "a"));
});

scenario("observers are limited in number and in time", async (world) => {
  const observer = async (relay) => {
    const wire = world.adopt(await relay.dial(NEVER), (wire) => wire.abort());
    await observe(wire, "a", NEVER);
    return wire;
  };
  const relay = await smallRelay(world, { observers: 1 });
  await observer(relay);
  await isBusy(observer(relay));
  const wire = await observer(await smallRelay(world, { observation: 20 }));
  assert.equal(await wire.read(), null);
});

scenario("silent connections give way to a request", async (world) => {
  const relay = await smallRelay(world, { pendingForSource: 2 });
  const [oldest] = [await world.dial(relay.port), await world.dial(relay.port)];
  await hold(world, relay, "a").first;
  assert.equal(await oldest.read(), null);
});

scenario("a relay that is short of descriptors declines, and goes on", async (world) => {
  const line = shellLine([...CULVERT, "relay", "--json", "--open", "127.0.0.1:0"]);
  const process = world.shell(`ulimit -n 128; exec ${line}`);
  const relay = relayAt((await process.event("listening")).address);
  const holds = [];
  await isBusy((async () => {
    while (holds.length < 128) {
      await holds[holds.push(hold(world, relay, `n${holds.length}`)) - 1].first;
    }
  })());
  for (const held of holds.splice(-5).reverse()) await held.close();
  assert.equal(await eventually(() => echoed(relay, "n0")), "hello");
});
