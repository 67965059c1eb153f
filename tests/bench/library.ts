import { freePort } from "../support/sockets.ts";
import { inTurn, seconds } from "./measure.ts";
import { culvertPipe, zeros } from "./pipes.ts";
import { listening } from "./tunnels.ts";

const PROGRAM = [Deno.execPath(), "run", "-A", `${import.meta.dirname}/library_program.ts`];
const GIBIBYTES = 4;

async function runProgram(world, task, amount) {
  const port = freePort();
  world.spawn([...PROGRAM, "serve", task, port, world.key]);
  await listening(port);
  return await seconds(() =>
    world.spawn([...PROGRAM, "connect", task, port, world.key, amount]).exits(0)
  );
}

export async function library(rounds) {
  const speeds = await inTurn(["a channel", "the pipe"], rounds, async (world, name) => {
    const time = name === "the pipe"
      ? (await culvertPipe(world, zeros(GIBIBYTES))).time
      : await runProgram(world, "bulk", GIBIBYTES);
    return { [`${GIBIBYTES} GiB (MB/s)`]: GIBIBYTES * 2 ** 30 / 1e6 / time };
  });
  const calls = await inTurn(["a channel"], rounds, async (world) => {
    return {
      "Typed calls, 64 in flight (a second)": 300_000 / await runProgram(world, "calls", 300_000),
    };
  });
  return { ...speeds, ...calls };
}
