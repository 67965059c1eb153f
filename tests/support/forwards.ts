// Each kind of TCP forward behind one shape, so that a test can run over all of them.
import { assert } from "./assert.ts";
import { concat, utf8 } from "./data.ts";

export async function socksConnect(socket, host, port) {
  await socket.send(Uint8Array.of(5, 1, 0));
  assert.deepEqual([...await socket.take(2)], [5, 0]);
  await socket.send(concat([5, 1, 0, 3, host.length], utf8(host), [port >> 8, port & 255]));
  const reply = await socket.take(10);
  socket.unread(reply.subarray(10));
  return reply[1];
}

const FLAGS = {
  "-L": (to) => [["--allow", to], ["-L", `0:${to}`]],
  "-L to --to": (to) => [["--to", to], ["-L", "0"]],
  "-R": (to) => [["--allow-listen", "*"], ["-R", `0:${to}`]],
  "-D": (to) => [["--allow", to], ["-D", "0"]],
};

export const FORWARD_KINDS = Object.keys(FLAGS);

/** A tunnel through a relay to the port `target`. `open` makes a client's connection through it. */
export async function forward(world, kind, target, { listen = [], connect = [], relay = {} } = {}) {
  const [listenArgs, connectArgs] = FLAGS[kind](`127.0.0.1:${target}`);
  const tunnel = await world.tunnel(
    [...listenArgs, ...listen],
    [...connectArgs, ...connect],
    relay,
  );
  async function open() {
    const socket = await world.dial(tunnel.port);
    if (kind === "-D") assert.equal(await socksConnect(socket, "localhost", target), 0);
    return socket;
  }
  return { ...tunnel, open };
}
