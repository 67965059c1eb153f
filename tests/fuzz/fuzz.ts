import { chooser, concat, split } from "../support/data.ts";
import { patiently } from "../support/process.ts";
import { TARGETS, unlessRefusal } from "./targets.ts";

const TELLING = [0, 1, 2, 3, 127, 128, 255, ...new TextEncoder().encode(':[]/*-.%#="\n $09')];

function mutate(input, other, { below, pick }) {
  const [at, length] = [below(input.length + 1), 1 + below(pick([1, 4, 16]))];
  const from = below(other.length);
  const [before, after] = [input.subarray(0, at), input.subarray(at)];
  return pick([
    () => concat(before, [after[0] ^ 1 << below(8)], after.subarray(1)),
    () => concat(before, [pick(TELLING)], after.subarray(1)),
    () => concat(before, [pick(TELLING)], after),
    () => concat(before, after.subarray(length)),
    () => concat(before, other.subarray(from, from + length), after.subarray(pick([0, length]))),
    () => concat(before, other.subarray(from)),
  ])();
}

/** Feeds mutations to one target while `more(count)` holds. Returns how many it was fed. */
export async function fuzz(name, seed, more) {
  const { seeds, run } = TARGETS[name];
  const choose = chooser(seed);
  let count = 0;
  for (; more(count); count++) {
    let input = choose.pick(seeds);
    for (let i = choose.below(4); i >= 0; i--) input = mutate(input, choose.pick(seeds), choose);
    const chunks = split(input, [1 + choose.below(200), 1 + choose.below(20)]);
    await patiently(Promise.try(run, chunks).catch(unlessRefusal)).catch((cause) => {
      throw new Error(`${name} failed on ${input.toHex()} (seed ${seed}, input ${count})`, {
        cause,
      });
    });
  }
  return count;
}
