import { assert } from "../support/assert.ts";
import { simulateMany } from "./simulation.ts";

Deno.test("300 seeds: each stream arrives exactly or fails, and nothing hangs or grows", async () => {
  const totals = await simulateMany(1, 300);
  // Otherwise the simulation would have passed by doing nothing.
  assert.ok(
    totals.whole > 1500 && totals.failed > 300 && totals.resumptions > 200 && totals.lost > 20,
    JSON.stringify(totals),
  );
});
