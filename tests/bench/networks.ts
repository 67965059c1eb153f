// culvert beside OpenSSH on links that work on packets: shared, lossy, slow and long ones.
import { pause } from "../support/process.ts";
import { World } from "../support/world.ts";
import { inTurn, median } from "./measure.ts";
import { packetLink } from "./packet_link.ts";
import { available, SSH } from "./tunnels.ts";

const HOME = { rate: 20, roundTrip: 30, queue: 200 };
const [WARM_UP_MS, MEASURE_MS] = [5000, 20_000];
/** A slow link takes a few percent of a core, so several are measured side by side. */
const LINKS_AT_ONCE = 7;

/** Waits out the warm-up and the measurement, and returns the time between the two. */
async function measured(duration = MEASURE_MS) {
  await pause(WARM_UP_MS);
  const since = Date.now();
  await pause(duration);
  return since;
}

/** One transfer. A `rival` is a plain TCP flow that starts "before" or "after" it. */
function transfer({ rival, direction, change, duration, ...settings }) {
  return async (world, contender) => {
    const link = await packetLink(world, { ...HOME, ...settings });
    const startRival = async () => link.transfer((await link.path("plain TCP"))[0], direction);
    if (rival === "before") await startRival().then(() => pause(2000));
    const rate = await link.transfer((await link.path(contender))[0], direction);
    if (rival === "after") await pause(3000).then(startRival);
    if (change) await pause(3000).then(() => link.change(change));
    return rate(await measured(duration));
  };
}

async function twoTunnels(world, contender) {
  const link = await packetLink(world, HOME);
  const first = await link.transfer((await link.path(contender))[0]);
  await pause(3000);
  const second = await link.transfer((await link.path(contender))[0]);
  const since = await measured();
  return 100 * Math.min(first(since), second(since)) / (first(since) + second(since));
}

function echoBeside(settings) {
  return async (world, contender) => {
    const link = await packetLink(world, { ...HOME, ...settings });
    const [bulk, echo] = await link.path(contender, 2);
    await link.transfer(bulk);
    const echoes = await link.echoes(echo);
    return median(echoes(await measured()));
  };
}

const SLOW = {
  "Idle (Mbit/s)": transfer({}),
  "Beside a rival, cubic (Mbit/s)": transfer({ rival: "before" }),
  "The same, 20 ms queue (Mbit/s)": transfer({ rival: "before", queue: 20 }),
  "Beside a rival, BBR (Mbit/s)": transfer({ rival: "before", control: "bbr" }),
  "The same with BBR, 20 ms queue (Mbit/s)": transfer({
    rival: "before",
    control: "bbr",
    queue: 20,
  }),
  "An upload that a rival joins (Mbit/s)": transfer({ rival: "after", direction: "up" }),
  "Up to 80 ms of jitter (Mbit/s)": transfer({ jitter: 40 }),
  "0.5% loss (Mbit/s)": transfer({ loss: 0.005 }),
  "A round trip that jumps from 20 to 200 ms (Mbit/s)": transfer({
    roundTrip: 20,
    change: { roundTrip: 200 },
  }),
  "A link of 1 Mbit/s (Mbit/s)": transfer({ rate: 1 }),
  "A 600 ms round trip (Mbit/s)": transfer({ roundTrip: 600 }),
  "A 150 ms round trip, 50 ms queue (Mbit/s)": transfer({ roundTrip: 150, queue: 50 }),
  "The smaller share of two tunnels (%)": twoTunnels,
  "An echo beside our own download (ms)": echoBeside({}),
  "The same with BBR (ms)": echoBeside({ control: "bbr" }),
};

export async function networks(
  rounds,
  names = ["culvert", "culvert, no FFI", "culvert, ws://", SSH],
) {
  const contenders = available(names);
  const results = Object.fromEntries(Object.keys(SLOW).map((figure) => [figure, {}]));
  const jobs = Object.keys(SLOW).flatMap((figure) => contenders.map((name) => [figure, name]));
  for (const [figure, name] of jobs) results[figure][name] = undefined;
  await Promise.all(Array.from({ length: LINKS_AT_ONCE }, async (_, lane) => {
    // Apart, so that one link's start-up does not coincide with all the others'.
    await pause(1000 * lane);
    for (let job; (job = jobs.shift());) {
      const [figure, name] = job;
      const measure = async (world) => ({ [figure]: await SLOW[figure](world, name) });
      results[figure][name] = (await inTurn([name], rounds, measure))[figure][name];
    }
  }));
  return results;
}

/** Large packets let the link's own program keep up. */
const LONG = { rate: 4000, roundTrip: 100, queue: 100, mtu: 60_000, duration: 6000 };

export function distance(rounds, names = ["culvert", SSH, "plain TCP"]) {
  return inTurn(available(names), rounds, async (_, name) => {
    async function megabytes(sendBuffer) {
      await using own = new World();
      return await transfer({ ...LONG, sendBuffer })(own, name) / 8;
    }
    return {
      "100 ms round trip, default buffers (MB/s)": await megabytes(4 * 2 ** 20),
      "100 ms round trip, 32 MiB buffers (MB/s)": await megabytes(32 * 2 ** 20),
    };
  });
}
