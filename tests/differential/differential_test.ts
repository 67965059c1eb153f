import { assert } from "../support/assert.ts";
import { compare } from "./compare.ts";

Deno.test("programs behind a tunnel see what a direct connection would show, or a reset", async () => {
  const stories = [];
  const seeds = Array.from({ length: 400 }, (_, seed) => seed);
  const totals = await compare(seeds, { onFailure: (_, story) => stories.push(story) });
  assert.equal(stories.length, 0, stories.slice(0, 5).join("\n"));
  for (const [name, total] of Object.entries(totals)) assert.ok(total > 0, `no ${name}`);
});
