import { fuzz } from "./fuzz.ts";
import { TARGETS } from "./targets.ts";

for (const name of Object.keys(TARGETS)) {
  Deno.test(`${name}: mutated input is read or refused, and never crashes or hangs`, async () => {
    await fuzz(name, 1, (count) => count < 1000);
  });
}
