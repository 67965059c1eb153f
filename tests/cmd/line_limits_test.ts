import { LineLimits } from "../../cmd/report/line_limits.ts";
import { assert } from "../support/assert.ts";

Deno.test("each line that strangers can cause has its own limit, which a new minute lifts", () => {
  const warnings = [];
  const limits = new LineLimits((message) => warnings.push(message));
  const admitted = (kind, now) =>
    Array.from({ length: 1000 }).filter(() => limits.admits(kind, now)).length;
  const kinds = ["rejected", "held", "released", "joined", "parted", "connected"];
  for (const now of [0, 60_000]) {
    assert.deepEqual(kinds.map((kind) => admitted(kind, now)), [60, 600, 600, 600, 600, 1000]);
  }
  assert.equal(warnings.length, 10);
});
