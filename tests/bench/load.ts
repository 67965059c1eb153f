// culvert alone, under load. Memory is that of the larger of the two processes.
import { pause } from "../support/process.ts";
import { dial, flood, freePort } from "../support/sockets.ts";
import { inTurn, median, seconds } from "./measure.ts";
import { openTunnel } from "./tunnels.ts";

const memory = ({ processes }, field?) => Math.max(...processes.map((end) => end.memory(field)));
const descriptors = ({ processes }) => Math.max(...processes.map((end) => end.descriptors()));

async function times(count, atOnce, step) {
  let left = count;
  await Promise.all(Array.from({ length: atOnce }, async () => {
    while (left-- > 0) await step();
  }));
}

const CASES = {
  async stalled(world) {
    const tunnel = await openTunnel(world, "culvert", [world.backend(flood()).port]);
    await times(100, 1, () => world.dial(tunnel.ports[0]));
    await pause(5000);
    return { "100 stalled downloads, peak (MB)": memory(tunnel, "VmHWM") };
  },

  async streams(world) {
    // The backend has its own process, so that none needs 20,000 descriptors.
    const backend = freePort();
    const program = `import { Backend, echo } from "${
      import.meta.resolve("../support/sockets.ts")
    }";
      new Backend(echo, { port: ${backend} });`;
    await world.daemon([Deno.execPath(), "eval", program], backend);
    const tunnel = await openTunnel(world, "culvert", [backend]);
    const figures = { "Idle (MB)": memory(tunnel) };
    for (const [more, total] of [[2000, "2,000"], [8000, "10,000"]]) {
      await times(more, 50, async () => (await world.dial(tunnel.ports[0])).ask("x".repeat(1000)));
      figures[`${total} open streams (MB)`] = memory(tunnel);
    }
    return figures;
  },

  async strangers(world) {
    const listener = await world.listen(["--echo", "--timeout", "5m"]);
    await times(2000, 1, () => world.dial(listener.tcpPort));
    const time = await seconds(() => world.connect(listener, [], { input: "x" }).exits(0));
    return { "A whole `connect` past 2,000 idle strangers (ms)": 1000 * time };
  },

  async churn(world) {
    const tunnel = await openTunnel(world, "culvert", [world.backend().port], {});
    const steady = await world.dial(tunnel.ports[0]);
    const resumptions = [];
    async function churn(connections, cuts) {
      await times(connections, 16, async () => (await dial(tunnel.ports[0])).exchange("x"));
      await times(cuts, 1, async () => {
        tunnel.relay.cut();
        resumptions.push(1000 * await seconds(() => steady.ask("x")));
      });
      // The collector gives memory back only once the process has been quiet for a while.
      await pause(15_000);
      return [memory(tunnel), descriptors(tunnel)];
    }
    const [before, after] = [await churn(10_000, 100), await churn(100_000, 1000)];
    return {
      "After a warm-up (MB)": before[0],
      "After 100,000 more connections and 1,000 more reconnects (MB)": after[0],
      "Descriptors after the warm-up": before[1],
      "Descriptors after the rest": after[1],
      "From a cut to the next echo, median (ms)": median(resumptions),
      "From a cut to the next echo, worst (ms)": Math.max(...resumptions),
    };
  },
};

export async function load() {
  const figures = {};
  for (const measure of Object.values(CASES)) {
    Object.assign(figures, await inTurn(["culvert"], 1, measure));
  }
  return figures;
}
