// From stdin to stdout, and the other figures that have one thing to be compared with.
import { logText, MiB } from "../support/data.ts";
import { startSshd } from "../support/peers.ts";
import { CULVERT, shellLine } from "../support/process.ts";
import { freePort } from "../support/sockets.ts";
import { World } from "../support/world.ts";
import { inTurn, seconds, startIperf } from "./measure.ts";
import { available, culvert, listening, openTunnel, SSH } from "./tunnels.ts";

const GiB = 1024 * MiB;

/** Pipes the output of `source`. The time includes the connector's start. */
export async function culvertPipe(world, source, { args = [], link } = {}) {
  const port = freePort();
  const command = `exec ${shellLine(CULVERT)}`;
  const listener = world.shell(`${command} listen -n -k key 127.0.0.1:${port} > /dev/null`);
  await listening(port);
  const via = link ? world.relay(port, link).port : port;
  const connector = world.shell(
    `${command} connect -k key 127.0.0.1:${via} ${args.join(" ")} < <(${source})`,
  );
  let peak = 0;
  const watching = setInterval(() => {
    try {
      peak = Math.max(peak, listener.memory("VmHWM"), connector.memory("VmHWM"));
    } catch { /* They have exited. */ }
  }, 50);
  const time = await seconds(() => connector.exits(0)).finally(() => clearInterval(watching));
  await listener.exits(0);
  return { time, peak };
}

export const zeros = (gibibytes) => `dd if=/dev/zero bs=1M count=${1024 * gibibytes} status=none`;

export function pipe(rounds) {
  const RATE = "1 GiB from stdin to stdout (MB/s)";
  return inTurn(available(["culvert", SSH]), rounds, async (world, name) => {
    if (name === SSH) {
      const { ssh, port } = await startSshd(world);
      const line = shellLine([
        ...ssh,
        "-c",
        "aes128-gcm@openssh.com",
        "-p",
        port,
        "127.0.0.1",
        "cat >/dev/null",
      ]);
      return {
        [RATE]: GiB / 1e6 / await seconds(() => world.shell(`${zeros(1)} | ${line}`).exits(0)),
      };
    }
    const { time, peak } = await culvertPipe(world, zeros(1));
    return {
      [RATE]: GiB / 1e6 / time,
      "Peak memory for 1 GiB (MB)": peak,
      "Peak memory for 10 GiB (MB)": (await culvertPipe(world, zeros(10))).peak,
    };
  });
}

export async function seal(rounds) {
  await using shared = new World();
  await shared.shell("head -c 1G /dev/urandom > plain; age-keygen -o age.key").exits(0);
  const lines = {
    "culvert": ["culvert pipe -k key", "culvert pipe -d -k key"],
    "age": ["age -e -i age.key", "age -d -i age.key"],
  };
  for (const [name, [line]] of Object.entries(lines)) {
    await shared.shell(`${line} < plain > ${name}.enc; sync`).exits(0);
  }
  const time = (line) => seconds(() => shared.shell(`${line} > /dev/null`).exits(0));
  return await inTurn(Object.keys(lines), rounds, async (_, name) => ({
    "Encrypting a 1 GiB file (s)": await time(`${lines[name][0]} < plain`),
    "Decrypting it (s)": await time(`${lines[name][1]} < ${name}.enc`),
  }));
}

export function startup(rounds) {
  return inTurn(["culvert keygen", "an empty script"], 7 * rounds, async (world, name) => {
    const command = name === "culvert keygen"
      ? [...CULVERT, "keygen"]
      : [Deno.execPath(), "run", "-A", world.file("empty.js", "")];
    return { "Start-up (ms)": 1000 * await seconds(() => world.spawn(command).exits(0)) };
  });
}

export function options(rounds) {
  const variants = {
    "defaults": {},
    "--resume 0": { args: ["--resume", "0"] },
    "ws://": { scheme: "ws://" },
    "--compress": { args: ["--compress"] },
    "--pad": { args: ["--pad"] },
  };
  return inTurn(Object.keys(variants), rounds, async (world, name) => {
    const iperf = startIperf(world);
    const { ports: [port] } = await openTunnel(world, culvert(variants[name]), [iperf.port]);
    // With its usual block, iperf3 repeats itself within a record, and that compresses.
    return {
      "One stream of random bytes (MB/s)": (await iperf.run(port, "-l", "1M")).rate,
    };
  });
}

export function compression(rounds) {
  const log = logText(64 * MiB);
  return inTurn(["--compress", "defaults"], rounds, async (world, name) => {
    const args = name === "defaults" ? [] : [name];
    const { time } = await culvertPipe(world, `cat ${world.file("log", log)}`, {
      args,
      link: { rate: 100e6 / 8 },
    });
    return { "64 MiB of log text at 100 Mbit/s (MB/s)": log.length / 1e6 / time };
  });
}
