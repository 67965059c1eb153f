// What the processes of an --exec command see when their stream breaks, and what is left of them.
import { once } from "node:events";
import { connect } from "node:net";
import { assert } from "../support/assert.ts";
import { skip, which } from "../support/needs.ts";
import { CULVERT, eventually, patiently } from "../support/process.ts";
import { scenario } from "../support/world.ts";

/** Says that it has some input, and commits if that input ends. */
const UPLOAD = `echo $$ > $0.pid; head -c 1 > /dev/null; touch $0.begun; cat > /dev/null
: > $0.whole`;

const SHAPES = {
  "plain": "sh upload",
  "another group": "cd . && timeout 60 sh upload",
  "a pipeline": "cat | cat | timeout 60 nohup sh upload",
  "job control": "bash -mc 'sh upload; : > upload.whole'",
  "deaf to signals": "trap '' TERM HUP; cat | sh upload",
  "another session": "setsid -w sh upload; true",
  "an orphan": "setsid -f sh upload; sleep 60",
  "an orphan down a pipeline": "cat | setsid -f sh upload; sleep 60",
  "an orphan whose command has succeeded": "setsid -f sh upload > /dev/null",
  "an orphan with the output": "exec 3<&0; sh upload <&3 &",
  "no environment": "exec env -i timeout 60 sh upload",
  "after a writer": "exec 3>&1; { head -c 1; cat /dev/zero >&3; true; } | sh upload",
};

const has = (world, name) => [...Deno.readDirSync(world.folder)].some((e) => e.name === name);
const pidIn = (world, name) => eventually(() => Number(Deno.readTextFileSync(world.path(name))));

/** The state letter of a process, or undefined if it is gone. */
function stateOf(pid) {
  try {
    return /.*\) (.)/s.exec(Deno.readTextFileSync(`/proc/${pid}/stat`))[1];
  } catch {
    return undefined;
  }
}

const death = (pid) => eventually(() => (stateOf(pid) ?? "Z") === "Z");

function childrenOf(pid) {
  return [...Deno.readDirSync(`/proc/${pid}/task`)].flatMap(({ name }) =>
    Deno.readTextFileSync(`/proc/${pid}/task/${name}/children`).match(/\d+/g) ?? []
  );
}

/** A listener whose command is the first line of each stream, and a way to open such streams. */
async function shellServer(world, prefix = []) {
  const listener = world.spawn([
    ...prefix,
    ...CULVERT,
    ...["listen", "--json", "-k", "key", "127.0.0.1:0", "--exec", 'read -r line; eval "$line"'],
  ]);
  const connector = world.connect(`127.0.0.1:${await listener.port()}`, ["-L", "0"]);
  const port = await connector.port();
  async function run(line) {
    const socket = await world.dial(port);
    await socket.send(`${line}\n`);
    return socket;
  }
  /** Runs `line` until it writes something, and returns a function that resets its stream. */
  async function runToReset(line) {
    const socket = world.adopt(connect(port, "127.0.0.1"), (socket) => void socket.destroy());
    socket.write(`${line}\npart`);
    await patiently(once(socket, "data"));
    return () => socket.resetAndDestroy();
  }
  return { listener, connector, run, runToReset };
}

for (const victim of ["connector", "listener"]) {
  scenario(`no descendant reads an end of file when the ${victim} is killed`, async (world) => {
    const server = await shellServer(world);
    const names = Object.keys(SHAPES).map((shape) => shape.replaceAll(" ", "-"));
    const pids = await Promise.all(
      Object.values(SHAPES).map(async (line, i) => {
        world.file(names[i], UPLOAD);
        const socket = await server.run(line.replaceAll("upload", names[i]));
        await socket.send("part");
        await eventually(() => has(world, `${names[i]}.begun`));
        return pidIn(world, `${names[i]}.pid`);
      }),
    );
    server[victim].kill(victim === "listener" ? "SIGKILL" : "SIGTERM");
    await Promise.all(pids.map(death));
    assert.deepEqual(names.filter((name) => has(world, `${name}.whole`)), []);
  }, ["setsid", "timeout"]);
}

scenario("a break spares other streams' commands, and a daemon that has let go", async (world) => {
  const { run, runToReset } = await shellServer(world);
  const other = await run("cat");
  const reset = await runToReset(
    "setsid -f sh -c 'echo $$ > daemon; exec sleep 60' < /dev/null > /dev/null 2>&1; " +
      "echo $$ > shell; cat; sleep 60",
  );
  const [daemon, shell] = [await pidIn(world, "daemon"), await pidIn(world, "shell")];
  world.defer(() => Deno.kill(daemon, "SIGKILL"));
  reset();
  await death(shell);
  assert.equal(await other.ask("still here"), "still here");
  assert.match(stateOf(daemon), /[RSD]/);
}, ["setsid"]);

scenario("a reader that is not the command's is not killed, and gets no end", async (world) => {
  const { runToReset, listener } = await shellServer(world);
  const reset = await runToReset("echo $$ > shell; echo begun; sleep 60");
  const shell = await pidIn(world, "shell");
  const stranger = world.shell(`exec cat < /proc/${shell}/fd/0`);
  await stranger.until(() => stranger.text === "part");
  reset();
  await death(shell);
  await eventually(() => childrenOf(listener.pid).length === 1);
  assert.match(stateOf(stranger.pid), /[RS]/);
  stranger.kill();
  await eventually(() => childrenOf(listener.pid).length === 0);
});

scenario("a whole stream leaves its background job, and nothing of ours", async (world) => {
  const { run, listener } = await shellServer(world);
  const descriptors = [];
  for (let i = 0; i < 3; i++) {
    const socket = await run(`sleep 60 > /dev/null 2>&1 & echo $! > job${i}; cat`);
    assert.equal((await socket.exchange("whole")).length, 5);
    const job = await pidIn(world, `job${i}`);
    world.defer(() => Deno.kill(job, "SIGKILL"));
    await eventually(() => childrenOf(listener.pid).length === 0);
    assert.match(stateOf(job), /[RSD]/);
    descriptors.push(listener.descriptors());
  }
  await eventually(() => listener.descriptors() <= descriptors[0]);
});

const AS_INIT = ["unshare", "--user", "--map-root-user", "--pid", "--fork"];
const canBeInit = which("unshare") &&
  new Deno.Command("unshare", { args: [...AS_INIT.slice(1), "--mount-proc", "true"] })
    .outputSync().success;

for (const proc of [["--mount-proc"], []]) {
  const whose = proc.length ? "its own" : "another namespace's";
  const name = `as PID 1 with ${whose} /proc, reset streams leave no zombie`;
  if (!canBeInit) {
    skip(name, "this user may not make namespaces");
    continue;
  }
  scenario(name, async (world) => {
    const { run, runToReset, listener } = await shellServer(world, [...AS_INIT, ...proc]);
    const [init] = childrenOf(listener.pid);
    await Promise.all(Array.from({ length: 20 }, async () => {
      const reset = await runToReset("cat | cat; : > whole");
      reset();
    }));
    await eventually(() => childrenOf(init).length === 0);
    assert.ok(!has(world, "whole"));

    // This orphan outlives its command, and so every child that the runtime waits for.
    await (await run("mkfifo go; cat go > /dev/null &")).exchange("");
    await eventually(() => childrenOf(init).length === 1);
    await Deno.writeTextFile(world.path("go"), "");
    await eventually(() => childrenOf(init).length === 0);
  });
}

for (const ffi of ["--allow-ffi", "--deny-ffi"]) {
  scenario(`a parent that ignores SIGCHLD costs no exit status, with ${ffi}`, async (world) => {
    const culvert = CULVERT.toSpliced(3, 0, ...ffi === "--deny-ffi" ? [ffi] : []);
    const listener = world.spawn([
      ...["env", "--ignore-signal=CHLD", ...culvert, "listen", "--json", "-k", "key"],
      ...["127.0.0.1:0", "--exec", "exit $(cat)"],
    ]);
    const address = `127.0.0.1:${await listener.port()}`;
    await world.connect(address, [], { input: "0" }).exits(0);
    await world.connect(address, [], { input: "3" }).exits(6, /exited with status 3/);
  });
}

scenario("a command that dies of a real-time signal fails its own stream only", async (world) => {
  const listener = await world.listen(["--exec", "kill -$(cat) $$"]);
  await world.connect(listener, [], { input: "34" }).exits(6, /was killed by signal 34/);
  await world.connect(listener, [], { input: "0" }).exits(0);
});
