// Signals as a parent can leave them, the debugger, and paths that the runtime treats apart.
import { assert } from "../support/assert.ts";
import { canMakeNamespaces, namespace } from "../support/namespace.ts";
import { skip } from "../support/needs.ts";
import { CULVERT, eventually, pause, RUNTIMES } from "../support/process.ts";
import { scenario } from "../support/world.ts";

/** The runtime sets its own handlers half a second after the start, and does not say so. */
const runtimeHandlers = () => pause(700);

const LISTEN = ["listen", "--json", "-k", "key", "127.0.0.1:0"];
const after = (perl, words) => ["perl", "-MPOSIX", "-e", `${perl}; exec @ARGV`, ...words];

for (const [mode, runtime] of Object.entries(RUNTIMES)) {
  scenario(`signals that the parent ignored stay ignored, but for two, ${mode}`, async (world) => {
    const ignoring = `$SIG{$_} = "IGNORE" for qw(HUP QUIT USR2 INT TERM)`;
    const listener = world.spawn(after(ignoring, [...runtime, ...LISTEN, "--echo"]));
    const listening = await listener.event("listening");
    await runtimeHandlers();
    for (const signal of ["SIGHUP", "SIGQUIT", "SIGUSR2"]) listener.kill(signal);
    assert.equal((await world.connect(listening, [], { input: "x" }).exits(0)).text, "x");
    listener.kill("SIGINT");
    await listener.exits(0);
  }, ["perl"]);

  scenario(`a command's status is known though SIGCHLD was ignored, ${mode}`, async (world) => {
    const words = [...runtime, ...LISTEN, "--exec", "exit $(cat)"];
    const listening = await world.spawn(after(`$SIG{CHLD} = "IGNORE"`, words)).event("listening");
    await world.connect(listening, [], { input: "0" }).exits(0);
    await world.connect(listening, [], { input: "7" }).exits(6, /7/);
  }, ["perl"]);

  const name = `SIGUSR1 leaves no debugger open and stops nothing, ${mode}`;
  if (!canMakeNamespaces) skip(name, "no network namespaces");
  else {
    scenario(name, async (world) => {
      const host = await namespace(world);
      const listener = host.spawn([...runtime, ...LISTEN, "--echo"]);
      const { address } = await listener.event("listening");
      await runtimeHandlers();
      for (let round = 0; round < 3; round++) {
        listener.kill("SIGUSR1");
        await host.spawn([...CULVERT, "connect", "-k", "key", address]).exits(0);
      }
      await eventually(() => !host.listens(9229));
      listener.kill("SIGTERM");
      const { stderr } = await listener.exits(0);
      if (mode === "with FFI") assert.doesNotMatch(stderr, /debugger|inspector/i);
    });
  }
}

scenario("signals that the parent blocked are heard", async (world) => {
  const blocking = "sigprocmask(SIG_BLOCK, POSIX::SigSet->new(SIGTERM))";
  const listener = world.spawn(after(blocking, [...CULVERT, ...LISTEN]));
  await listener.event("listening");
  listener.kill("SIGTERM");
  await listener.exits(143, /stopped by SIGTERM/);
}, ["perl"]);

scenario("a key can be made in /dev/shm, by any way there", async (world) => {
  const folder = Deno.makeTempDirSync({ dir: "/dev/shm" });
  world.defer(() => Deno.removeSync(folder, { recursive: true }));
  Deno.symlinkSync(folder, world.path("link"));
  await world.culvert(["keygen", "-o", `${folder}/a`]).exits(0);
  await world.culvert(["keygen", "-o", "link/b"]).exits(0);
  await world.culvert(["keygen", "-o", "c"], { cwd: folder }).exits(0);
  for (const name of "abc") assert.match(Deno.readTextFileSync(`${folder}/${name}`), /^culvert-/);
  await world.spawn([...RUNTIMES["without FFI"], "keygen", "-o", `${folder}/d`])
    .exits(1, /bars the path.*\n.*no --deny flag/);
});

scenario("a key can come by stdout and /dev/stdin, without FFI too", async (world) => {
  const { text: input } = await world.culvert(["keygen", "--identity", "-o", "-"]).exits(0);
  const words = [...RUNTIMES["without FFI"], "keygen", "--public", "/dev/stdin"];
  assert.match((await world.spawn(words, { input }).exits(0)).text, /^culvert1/);
});
