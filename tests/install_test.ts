// Installs from a copy of the working tree. npm needs its registry for this.
import * as culvert from "../lib/mod.ts";
import { assert } from "./support/assert.ts";
import { ROOT } from "./support/needs.ts";
import { scenario } from "./support/world.ts";

async function copyOfTree(world) {
  await world.shell(`
    mkdir clone && (cd '${ROOT}' && tar c main.ts bin cmd lib deno.json deno.lock package.json .gitignore LICENSE) | tar x -C clone
  `).exits(0);
}

async function assertRuns(world, command) {
  const listener = world.spawn([command, "listen", "--json", "127.0.0.1:0", "--echo"]);
  const { address, code } = await listener.event("listening");
  const connector = world.spawn([command, "connect", address], {
    env: { CULVERT_CODE: code },
    input: "x",
    open: true,
  });
  await connector.until(() => connector.text === "x");
  connector.kill("SIGTERM");
  await connector.exits(143, /stopped by SIGTERM/);
  await world.spawn([
    command,
    "listen",
    "ws://127.0.0.1:0/",
    "--config",
    world.file("c.toml", "x = 1"),
  ]).exits(2, /not a setting/);
  const web = world.spawn([
    command,
    "listen",
    "--json",
    "-k",
    "key",
    "ws://127.0.0.1:0/",
    "--echo",
  ]);
  await world.connect(await web.event("listening")).exits(0);
}

async function assertImports(world, specifier, flags) {
  const example = Deno.readTextFileSync(`${ROOT}tests/examples/streaming_call.ts`).replace(
    "../../lib/mod.ts",
    specifier,
  );
  const run = (source) =>
    world.spawn([
      Deno.execPath(),
      "run",
      "-A",
      "--check",
      ...flags,
      world.file("app/main.ts", source),
    ], { cwd: world.path("app") });
  assert.equal((await run(example).exits(0)).text, "6\n");
  const mistyped = run(example.replace("[1, 2, 3]", '["1"]'));
  assert.equal(await mistyped.status(), 1);
  assert.match(mistyped.stderr, /'ReadableStream<string>' is not assignable/);
}

scenario(
  "deno install makes a command, and another project imports the library by path",
  async (world) => {
    await copyOfTree(world);
    const install = [
      "install",
      "-g",
      "-A",
      "-c",
      "deno.json",
      "-n",
      "culvert",
      "--root",
      world.path("prefix"),
      "main.ts",
    ];
    await world.spawn([Deno.execPath(), ...install], { cwd: world.path("clone") }).exits(0);
    Deno.symlinkSync(Deno.execPath(), world.path("prefix/bin/deno"));
    const wrapper = world.file(
      "run",
      `#!/bin/sh\nPATH=${world.path("prefix/bin")}:$PATH exec culvert "$@"`,
    );
    Deno.chmodSync(wrapper, 0o700);
    await assertRuns(world, wrapper);
    Deno.mkdirSync(world.path("app"));
    await assertImports(world, "../clone/lib/mod.ts", []);
  },
);

scenario("npm installs the command from a git URL", async (world) => {
  await copyOfTree(world);
  await world.shell(`
    cd clone && git init -q && git add . && git -c user.name=test -c user.email=test@example.org commit -qm copy &&
    cd .. && npm install -g --prefix prefix --prefer-offline --no-audit --install-links git+file://$PWD/clone
  `).exits(0);
  const command = world.path("prefix/bin/culvert");
  await assertRuns(world, command);
  await world.shell(`${command} connect --config <(echo x = 1)`).exits(2, /not a setting/);
  // What Windows runs, and any system where install scripts are off.
  Deno.copyFileSync(`${ROOT}bin/launcher.cjs`, Deno.realPathSync(command));
  await assertRuns(world, command);
  assert.match(
    Deno.readTextFileSync(world.path("prefix/share/man/man1/culvert.1")),
    /^\.TH CULVERT/,
  );
}, ["npm", "git"]);

scenario(
  "the tarball of npm pack has the command, and the library with its types",
  async (world) => {
    await copyOfTree(world);
    await world.shell(`
    cd clone && npm pack && mkdir ../app && cd ../app && echo '{"type":"module"}' > package.json &&
    npm install --prefer-offline --no-audit ../clone/culvert-*.tgz && rm -r ../clone
  `).exits(0);
    await assertRuns(world, world.path("app/node_modules/.bin/culvert"));
    await assertImports(world, "culvert", ["--no-lock"]);
    const names = Object.keys(culvert).map((name) => `${name}: 0`).join();
    const exact = world.file(
      "app/exact.ts",
      `import * as culvert from "culvert";
      export const exact: Record<keyof typeof culvert, 0> = { ${names} };
      await using server = await culvert.serve("ws://127.0.0.1:0/", (c) => c.writable.close());
      await new Response((await culvert.connect(server.addresses[0])).readable).text();
      Deno.exit(0);`,
    );
    await world.spawn([Deno.execPath(), "run", "-A", "--check=all", "--no-lock", exact], {
      cwd: world.path("app"),
    }).exits(0);
  },
  ["npm"],
);
