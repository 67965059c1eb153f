// Measures a relay that has many waiting names: deno run -A tests/relay/crowd.ts [COUNT]
import { pause } from "../support/process.ts";
import { World } from "../support/world.ts";
import { echoed, hold, startRelay } from "./support.ts";

const count = Number(Deno.args[0] ?? 5000);
await using world = new World();
const relay = await startRelay(world);
const empty = relay.memory();
const holds = [];
const began = performance.now();
await Promise.all(Array.from({ length: 32 }, async () => {
  while (holds.length < count) {
    holds.push(hold(world, relay, `name-${holds.length}`));
    await holds.at(-1).first;
  }
}));
const filling = performance.now() - began;

// Spread over more than one round of keep-alives.
const joins = [];
for (let i = 0; i < 100; i++) {
  const start = performance.now();
  await echoed(relay, `name-${Math.floor(i * count / 100)}`);
  joins.push(performance.now() - start);
  await pause(120);
}
joins.sort((a, b) => a - b);
console.table({
  "names": count,
  "s to take them": Math.round(filling / 1000),
  "names lost": holds.filter(({ log }) => log.length > 0).length,
  "MB, empty": Math.round(empty),
  "MB, at the end": Math.round(relay.memory()),
  "MB, at the peak": Math.round(relay.memory("VmHWM")),
  "ms to join and echo, median": Number(joins[50].toFixed(1)),
  "ms to join and echo, worst of 100": Number(joins[99].toFixed(1)),
});
