// One end of a TCP flow:  flow_program.ts listen|connect send|receive|echo|ping HOST PORT
// `receive` prints the time and its total so far, and `ping` the time and each echo's duration.
import { pause } from "../support/process.ts";
import { dial, echo, flood, Socket } from "../support/sockets.ts";

const [side, role, hostname, port] = Deno.args;

const ROLES = {
  send: flood(),
  echo,
  async receive(socket) {
    let total = 0;
    setInterval(() => console.log(Date.now(), total), 100);
    for (let chunk; (chunk = await socket.read());) total += chunk.length;
  },
  async ping(socket) {
    for (;; await pause(50)) {
      const start = performance.now();
      await socket.ask("x".repeat(64));
      console.log(Date.now(), performance.now() - start);
    }
  },
};

await ROLES[role](
  side === "listen"
    ? new Socket(await Deno.listen({ hostname, port: Number(port) }).accept())
    : await dial(Number(port), hostname),
);
