import { observe, reachName } from "../../lib/relay/reach.ts";
import { assert } from "../support/assert.ts";
import { scenario } from "../support/world.ts";
import { echoed, hold, ID, NEVER, startRelay } from "./support.ts";

for (const at of ["127.0.0.1:0", "ws://127.0.0.1:0/r", "unix:"]) {
  scenario(`a relay on ${at} joins a pair, and copies with half-close`, async (world) => {
    const relay = await startRelay(world, ["--open"], at === "unix:" ? at + world.path("s") : at);
    await hold(world, relay, "office").first;
    const text = "0123456789".repeat(300_000);
    assert.ok(await echoed(relay, "office", text) === text);
    const { name, sent, received, reason } = await relay.event("parted");
    assert.deepEqual([name, sent, received, reason], ["office", 3e6, 3e6, undefined]);

    const { wire, id } = await reachName(relay, "office", NEVER);
    wire.abort();
    assert.equal(id, ID);

    const asker = await relay.dial(NEVER);
    const seen = await observe(asker, "office", NEVER);
    asker.abort();
    assert.equal(seen?.host, at === "unix:" ? undefined : "127.0.0.1");
  });
}
