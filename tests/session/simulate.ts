// deno task simulate [COUNT] [FIRST_SEED]
import { simulateMany } from "./simulation.ts";

const [count = 20_000, first = 1000] = Deno.args.map(Number);
console.log(`seeds ${first} to ${first + count - 1}:`, await simulateMany(first, count));
