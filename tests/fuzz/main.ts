// deno task fuzz [SECONDS_EACH] [SEED] [TARGET...]
import { fuzz } from "./fuzz.ts";
import { TARGETS } from "./targets.ts";

const [seconds = "120", seed = "2", ...names] = Deno.args;
for (const name of names.length > 0 ? names : Object.keys(TARGETS)) {
  const end = performance.now() + 1000 * Number(seconds);
  console.log(
    `${name}: ${await fuzz(name, Number(seed), () => performance.now() < end)} inputs, no finding`,
  );
}
