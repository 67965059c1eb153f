import { MAX_FLIGHT, Pacer } from "../../lib/session/pacer.ts";
import { MAX_CHUNK } from "../../lib/stream/pool.ts";
import { assert } from "../support/assert.ts";
import { fc, property } from "../support/property.ts";

/** A stretch in which the link behaves in one way, so that every state is reached. */
const stretches = fc.record({
  count: fc.integer({ min: 1, max: 400 }),
  gap: fc.constantFrom(0, 0.1, 5, 40, 3000),
  elapsed: fc.constantFrom(0, 0.05, 30, 31, 230, 60_000),
  length: fc.constantFrom(11, 1500, MAX_CHUNK),
  inFlight: fc.constantFrom(11, 100_000, MAX_FLIGHT),
  idle: fc.constantFrom(false, false, false, true),
});

property(
  "whatever the acknowledgements, an empty link may be used and a full one may not",
  300,
  fc.array(stretches, { minLength: 1, maxLength: 30, size: "max" }),
  (history) => {
    const pacer = new Pacer();
    let now = 0;
    for (const { count, gap, ...sample } of history) {
      for (let i = 0; i < count; i++) {
        pacer.sample({ ...sample, now: now += gap, delivered: sample.length });
        const room = pacer.room(0);
        assert.ok(Number.isInteger(room) && room > 0 && room <= MAX_CHUNK, `${room}`);
        assert.equal(pacer.room(MAX_FLIGHT), 0);
        pacer.sent(now, sample.length);
        assert.equal(pacer.pause(now, 0), 0);
        assert.ok(Number.isFinite(pacer.pause(now, MAX_FLIGHT)));
      }
    }
  },
);
