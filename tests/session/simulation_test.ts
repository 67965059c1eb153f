import { Endpoint } from "../../lib/session/endpoint.ts";
import { assert } from "../support/assert.ts";
import { VirtualClock, virtualLink } from "../support/virtual.ts";
import { simulateMany } from "./simulation.ts";

Deno.test("300 seeds: each stream arrives exactly or fails, and nothing hangs or grows", async () => {
  const totals = await simulateMany(1, 300);
  // Otherwise the simulation would have passed by doing nothing.
  assert.ok(
    totals.whole > 1500 && totals.failed > 300 && totals.resumptions > 200 && totals.lost > 20,
    JSON.stringify(totals),
  );
});

/** Runs a download and a small echo for `duration` of virtual time, and measures its second half. */
async function download(network, duration) {
  const clock = new VirtualClock();
  const { wires } = virtualLink(clock, network);
  const [client, server] = ["client", "server"].map((side, i) => {
    const session = new Endpoint({ side, clock });
    session.attach(wires[i]);
    return session;
  });
  const [bulk, echo] = [client.channels.open(), client.channels.open()];
  const measured = { bytes: 0, slowestEcho: 0 };
  const measuring = () => clock.now() > duration / 2;
  const forever = async (step) => {
    while (true) await step();
  };
  const accepted = () =>
    server.channels.offers.next().then((channel) => (channel.accept(), channel));
  const chunk = new Uint8Array(256 * 1024);
  const loops = Promise.allSettled([
    accepted().then((source) => forever(() => source.write(chunk))),
    accepted().then((mirror) => forever(async () => mirror.write(await mirror.read()))),
    forever(async () => measured.bytes += (await bulk.read()).length * Number(measuring())),
    forever(async () => {
      const start = clock.now();
      await echo.write(chunk.subarray(0, 64));
      await echo.read();
      if (measuring()) measured.slowestEcho = Math.max(measured.slowestEcho, clock.now() - start);
      await clock.sleep(50);
    }),
  ]);
  await clock.run(() => clock.now() > duration);
  client.close();
  await clock.run();
  await loops;
  return {
    share: measured.bytes / (duration / 2) / network.rate,
    slowestEcho: measured.slowestEcho,
  };
}

Deno.test("over a 100 ms round trip, the window grows until the link is full", async () => {
  const { share } = await download({ delay: 50, rate: 100_000 }, 4000);
  assert.ok(share > 0.9, `${share}`);
});

Deno.test("a small echo does not wait behind a download that fills a slow link", async () => {
  const { share, slowestEcho } = await download({ delay: 10, rate: 2500, buffer: 4e6 }, 30_000);
  assert.ok(share > 0.9 && slowestEcho < 100, `${share} ${slowestEcho}`);
});
