import { Roster } from "../../lib/session/roster.ts";
import { assert } from "../support/assert.ts";
import { fc, property } from "../support/property.ts";

const steps = fc.array(fc.tuple(fc.boolean(), fc.nat(7)), { maxLength: 60, size: "max" });

property("a roster holds what a Set would, in the same order", steps, (steps) => {
  const items = Array.from({ length: 8 }, (_, id) => ({ id }));
  const [roster, model] = [new Roster(), new Set()];
  for (const [adds, id] of steps) {
    if (adds) { for (const set of [roster, model]) set.add(items[id]); }
    else assert.equal(roster.delete(items[id]), model.delete(items[id]));
    assert.deepEqual(roster.list(), [...model]);
    assert.equal(roster.size, model.size);
    assert.equal(roster.first, [...model][0]);
    for (const item of items) {
      assert.equal(roster.has(item), model.has(item));
      assert.equal(roster.get(item.id), model.has(item) ? item : undefined);
    }
  }
});
