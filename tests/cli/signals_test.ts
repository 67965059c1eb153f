// Every signal that ends a process, against a pipe, a command and a forward.
import { constants } from "node:os";
import { assert } from "../support/assert.ts";
import { fromUtf8 } from "../support/data.ts";
import { eventually, patiently, RUNTIMES } from "../support/process.ts";
import { scenario } from "../support/world.ts";

const HEARD = "HUP INT QUIT TRAP ABRT BUS USR2 ALRM TERM STKFLT XCPU XFSZ VTALRM PROF IO PWR SYS";
/** The runtime has no listener for these. */
const UNHEARD = { SIGKILL: 9, SIGILL: 4, SIGFPE: 8 };
const SIGNALS = [
  ...HEARD.split(" ").map((name) => [`SIG${name}`, constants.signals[`SIG${name}`], true]),
  ...Object.entries(UNHEARD),
];

/** Its second process commits what it has read, if it ever reads an end of file. */
const COMMAND = "sh -c 'echo $$; cat > /dev/null && : > committed'; :";

const isGone = (pid) => {
  try {
    return /\) Z /.test(Deno.readTextFileSync(`/proc/${pid}/stat`));
  } catch {
    return true;
  }
};

for (const [mode, runtime] of Object.entries(RUNTIMES)) {
  for (const [name, number, heard] of SIGNALS) {
    scenario(`${name} shows no clean end to any program, ${mode}`, async (world) => {
      const start = (args, options?) =>
        world.spawn(
          ["sh", "-c", 'ulimit -c 0; exec "$@"', "sh", ...runtime, ...args, "--json", "-k", "key"],
          options,
        );
      const signal = ({ pid }) => world.shell(`kill -${number} ${pid}`).exits(0);
      const atTarget = Promise.withResolvers();
      const target = world.backend(async (socket) => {
        await socket.send("!");
        atTarget.resolve(await socket.rest());
      });
      const server = start(["listen", "127.0.0.1:0", "--exec", COMMAND, "--allow", target.address]);
      const { address } = await server.event("listening");
      const pipe = start(["connect", address], { open: true });
      const forwarder = start(["connect", address, "-L", "0", "-L", `0:${target.address}`]);
      const ports = [await forwarder.port(1), await forwarder.port(2)];
      const clients = await Promise.all(ports.map((port) => world.dial(port)));
      const [command] = await Promise.all(clients.map((client) => client.take(1)));
      const commands = [await pipe.until(() => pipe.text), fromUtf8(command)].map(Number);

      await signal(pipe);
      await pipe.exits(128 + number, heard && new RegExp(`stopped by ${name}`));
      await eventually(() => isGone(commands[0]));

      await signal(server);
      await server.exits(heard ? 0 : 128 + number);
      await eventually(() => isGone(commands[1]));
      assert.throws(() => Deno.statSync(world.path("committed")), Deno.errors.NotFound);
      // Only libc can make the kernel reset the sockets of a process that dies without a word.
      if (heard || mode === "with FFI") assert.ok((await patiently(atTarget.promise)).reset);

      // After a goodbye the clients have been reset already; without one they wait for a resumption.
      await signal(forwarder);
      await forwarder.exits(heard ? 0 : 128 + number);
      if (heard || mode === "with FFI") {
        for (const client of clients) assert.ok((await client.rest()).reset);
      }
    });
  }
}
