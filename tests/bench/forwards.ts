// culvert beside its peers, as a local forward.
import { MiB } from "../support/data.ts";
import { pause } from "../support/process.ts";
import { flood } from "../support/sockets.ts";
import { inTurn, median, quantile, startEcho, startIperf, timeSteps, usage } from "./measure.ts";
import { available, openTunnel, SSH } from "./tunnels.ts";

export function bulk(rounds, names) {
  return inTurn(available(names), rounds, async (world, name) => {
    const iperf = startIperf(world);
    const { ports: [port], processes } = await openTunnel(world, name, [iperf.port]);
    const before = usage(processes).cpu;
    const [up, down] = [await iperf.run(port), await iperf.run(port, "-R")];
    const cpu = (usage(processes).cpu - before) / (up.gigabytes + down.gigabytes);
    const many = await iperf.run(port, "-P", 16);
    return {
      "One stream, up (MB/s)": up.rate,
      "One stream, down (MB/s)": down.rate,
      "16 streams (MB/s)": many.rate,
      "Slowest of 16 (% of its share)": 100 * Math.min(...many.streams) /
        (many.gigabytes * 1e9 / 16),
      ...processes.length > 0 &&
        { "CPU, both ends (s/GB)": cpu, "Peak memory (MB)": usage(processes).peak },
    };
  });
}

export function latency(rounds, names) {
  return inTurn(available(names), rounds, async (world, name) => {
    const { ports: [port], launchedAt } = await openTunnel(world, name, [await startEcho(world)]);
    const first = await world.dial(port);
    await first.ask("x");
    const firstByte = performance.now() - launchedAt;
    first.close();
    const trips = await timeSteps(world, "round-trips", port, 20_000);
    // Enough for a few seconds, whether a connection costs a handshake or not.
    const connections = await timeSteps(
      world,
      "connections",
      port,
      /^(culvert|ssh|plain)/.test(name) ? 5000 : 100,
    );
    return {
      "64-byte round trip, median (µs)": 1000 * median(trips),
      "64-byte round trip, p99 (µs)": 1000 * quantile(trips, 0.99),
      "New connections (a second)": 1000 * connections.length / connections.reduce((a, b) => a + b),
      ...launchedAt && { "Launch to first byte (ms)": firstByte },
    };
  });
}

/** Reads from `socket` in the background. The result tells the MB/s from one call to the next. */
function meter(socket) {
  let [bytes, since] = [0, performance.now()];
  (async () => {
    for (let chunk; (chunk = await socket.read());) bytes += chunk.length;
  })().catch(() => {});
  return () => {
    const rate = bytes / (performance.now() - since) / 1000;
    [bytes, since] = [0, performance.now()];
    return rate;
  };
}

const MEBIBYTE = new Uint8Array(MiB);

async function skip(socket, length) {
  while (length > 0) length -= (await socket.read()).length;
}

/** The median milliseconds from connecting to the last byte of the answer, on an idle tunnel. */
async function timeExchange(world, port, request, answerLength) {
  const times = [];
  for (let i = 0; i < 5; i++) {
    await pause(300);
    const start = performance.now();
    const socket = await world.dial(port);
    await Promise.all([socket.send(request), skip(socket, answerLength)]);
    times.push(performance.now() - start);
    await socket.end().then(() => socket.rest());
  }
  return median(times);
}

/** The relay ends each TCP connection, so only the tunnel's own windows and round trips count. */
export function links(rounds) {
  return inTurn(available(["culvert", SSH]), rounds, async (world, name) => {
    const targets = [world.backend(flood()).port, world.backend().port];
    const far = await openTunnel(world, name, [
      ...targets,
      world.backend((socket) => socket.take(1).then(() => socket.exchange(MEBIBYTE))).port,
      world.backend((socket) => skip(socket, MiB).then(() => socket.exchange("x"))).port,
    ], { delay: 50 });
    const answer = await timeExchange(world, far.ports[2], "x", MiB);
    const upload = await timeExchange(world, far.ports[3], MEBIBYTE, 1);
    const download = await world.dial(far.ports[0]);
    const farRate = meter(download);
    await pause(6000);
    const overDistance = farRate();
    download.close();

    const slow = await openTunnel(world, name, targets, { rate: 20e6 / 8, delay: 5 });
    const slowRate = meter(await world.dial(slow.ports[0]));
    const echo = await world.dial(slow.ports[1]);
    await pause(2000);
    slowRate();
    const echoes = [];
    for (const end = performance.now() + 4000; performance.now() < end; await pause(20)) {
      const start = performance.now();
      await echo.ask("x".repeat(64));
      echoes.push(performance.now() - start);
    }
    return {
      "A 1 MiB answer on a new connection (ms)": answer,
      "A 1 MiB upload on a new connection (ms)": upload,
      "Download over a 100 ms round trip (MB/s)": overDistance,
      "Echo beside a download at 20 Mbit/s (ms)": median(echoes),
      "That download (MB/s)": slowRate(),
    };
  });
}
