// What version 1 stored and said. These files never change: a new version gets a new folder.
import { wirePair } from "../lib/stream/pair.ts";
import { WireReader } from "../lib/stream/reader.ts";
import { assert, assertBytes } from "./support/assert.ts";
import { hex, utf8 } from "./support/data.ts";
import { ROOT } from "./support/needs.ts";
import { patiently } from "./support/process.ts";
import { fixedRandomness, SIDES } from "./support/recording.ts";
import { scenario } from "./support/world.ts";

const V1 = `${ROOT}tests/fixtures/v1`;

scenario("version 1: the output of pipe opens whole", async (world) => {
  for (const name of ["plain", "compressed", "padded"]) {
    const input = Deno.readFileSync(`${V1}/${name}.pipe`);
    const { stdout } = await world.culvert(["pipe", "-d", "-k", `${V1}/shared.key`], { input })
      .exits(0);
    assertBytes(stdout, utf8("A stream arrives whole.\n".repeat(100)));
  }
});

scenario(
  "version 1: identities, a peers file and config files still let a peer in",
  async (world) => {
    const listener = world.culvert(["listen", "--config", `${V1}/listen.toml`]);
    const { address } = await listener.event("listening");
    const connector = world.culvert([
      "connect",
      "--config",
      `${V1}/connect.toml`,
      address,
      "-W",
      world.backend().address,
    ], { input: "x" });
    assert.equal((await connector.exits(0)).text, "x");
    assert.equal((await listener.event("connected")).peer, "laptop");
  },
);

for (const [mode, steps] of Object.entries(JSON.parse(Deno.readTextFileSync(`${V1}/wire.json`)))) {
  for (const [side, heard] of [["connector", "pong"], ["listener", "ping"]]) {
    Deno.test(`version 1: the ${side} plays its part of the recorded ${mode} exchange`, async () => {
      using _ = fixedRandomness();
      const [ours, recorded] = wirePair();
      const reader = new WireReader(recorded);
      async function replay() {
        for (const { from, bytes } of steps) {
          if (from === side) assert.equal((await reader.exact(bytes.length / 2)).toHex(), bytes);
          else await recorded.write(hex(bytes));
        }
        await recorded.end();
      }
      assert.equal((await patiently(Promise.all([SIDES[side](mode, ours), replay()])))[0], heard);
    });
  }
}
