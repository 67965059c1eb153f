import { assert } from "./support/assert.ts";
import { ROOT } from "./support/needs.ts";
import { scenario } from "./support/world.ts";

const deno = (world, ...args) => world.spawn([Deno.execPath(), ...args], { cwd: ROOT });
const EXAMPLES = Array.from(
  Deno.readDirSync(`${ROOT}tests/examples`),
  ({ name }) => `tests/examples/${name}`,
);

const PAGES = [
  "README.md",
  ...Array.from(Deno.readDirSync(`${ROOT}docs`), ({ name }) => `docs/${name}`),
].filter((path) => path.endsWith(".md"));

Deno.test("every table on a page has a heading row, and shows as a table", () => {
  const blocks = PAGES.flatMap((path) => Deno.readTextFileSync(ROOT + path).split("\n\n"));
  const tables = blocks.filter((block) => block.startsWith("|"));
  assert.ok(tables.length > 0);
  for (const table of tables) assert.match(table, /^\|.*\|\n(\| :?-+:? )+\|(\n\|.*\|)+\n?$/);
});

for (const path of EXAMPLES) {
  scenario(`${path} prints what its comments say, and a page shows it`, async (world) => {
    const source = Deno.readTextFileSync(ROOT + path);
    const expected = [...source.matchAll(/console\.log\(.*\); \/\/ (.*\n)/g)].map(([, line]) =>
      line
    );
    assert.ok(expected.length > 0);
    assert.equal((await deno(world, "run", "-A", path).exits(0)).text, expected.join(""));
    const shown = source.replaceAll("../../lib/mod.ts", "culvert");
    const pages = ["library", "rpc"].map((name) => Deno.readTextFileSync(`${ROOT}docs/${name}.md`));
    assert.ok(pages.some((page) => page.includes(shown)));
  });
}

scenario("the API is documented, and its examples have the right types and run", async (world) => {
  await deno(world, "doc", "--lint", "lib/mod.ts").exits(0);
  await deno(world, "check", ...EXAMPLES).exits(0);
  const { text } = await deno(
    world,
    "test",
    "-A",
    "--doc",
    "--no-config",
    "--no-lock",
    "lib/",
  ).exits(0);
  assert.match(text, /ok \| [1-9]\d* passed/);
});

scenario("the demo sends its file", async (world) => {
  assert.match((await deno(world, "run", "-A", "tests/demo.ts").exits(0)).text, /arrived whole/);
});
