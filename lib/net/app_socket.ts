// The sockets of the programs whose streams are forwarded. A broken stream must reach them as a
// reset, never as a clean end.
import type { OnReadOpts, Server, Socket, SocketConstructorOpts } from "node:net";
import { asError, type CulvertError, ignore } from "../stream/error.ts";
import { negotiate, type Wire } from "../stream/wire.ts";
import { resetOnExit } from "./libc.ts";
import { nodeNet, NodeWire } from "./node_wire.ts";
import { BACKLOG, bindAll, type Bound, connectToAny } from "./resolve.ts";

/** The runtime's object under a socket or a server, for what the public API has no way to. */
interface Handle {
  /** A new descriptor for it. */
  fdForIpc?(): number;
  listen(backlog: number): void;
}

function handleOf(owner: Socket | Server): Handle | null {
  return (owner as unknown as { _handle: Handle | null })._handle;
}

type ToError = (cause: unknown) => CulvertError;

const REMINDER_MS = 500;

class TcpWire extends NodeWire {
  #guarded = false;
  #ending: Promise<void> | undefined;

  /** From now until `end`, even the death of our process shows as a reset. */
  guard(): this {
    this.#guarded = this.#resetOnExit("on");
    return this;
  }

  override end(): Promise<void> {
    // Closing with the guard still on would throw away what the kernel has yet to send.
    if (this.#guarded && !this.#resetOnExit("off")) {
      return Promise.reject(asError("the socket could not be closed cleanly", "local"));
    }
    const ended = super.end();
    this.#ending = ended.catch(ignore).then(() => this.#ending = undefined);
    return ended;
  }

  override abort(reason: unknown): void {
    // The runtime neither resets nor closes a socket in the moment that it is half-closing.
    if (this.#ending) return void this.#ending.then(() => this.abort(reason));
    if (!this.socket.destroyed && !this.socket.connecting) this.socket.resetAndDestroy();
    super.abort(reason);
  }

  #resetOnExit(state: "on" | "off"): boolean {
    return resetOnExit(() => handleOf(this.socket)?.fdForIpc?.() ?? -1, state);
  }
}

function connected<T extends NodeWire>(wire: T, signal?: AbortSignal): Promise<T> {
  return negotiate(wire, signal, () =>
    new Promise((resolve, reject) => {
      wire.socket.once("connect", () => resolve(wire)).once("error", reject).once("close", reject);
    }));
}

/** Connects to exactly one of `ips`: no name is resolved on the way. */
export function connectTcp(
  ips: string[],
  port: number,
  toError: ToError,
  signal: AbortSignal,
): Promise<Wire> {
  return connectToAny(ips, signal, async (host, signal) => {
    const options = { host, port, allowHalfOpen: true, noDelay: true };
    const wire = new TcpWire((onread) => nodeNet().connect({ ...options, onread }), toError);
    return (await connected(wire, signal)).guard();
  }, (late) => late.abort("another address answered first"));
}

export function connectUnix(path: string, toError: ToError, signal: AbortSignal): Promise<Wire> {
  const create = (onread: OnReadOpts): Socket =>
    nodeNet().connect({ path, allowHalfOpen: true, onread });
  return connected(new NodeWire(create, toError), signal);
}

/** A server cannot give its sockets `onread`, so each one's handle moves to a socket that has it. */
function adopt(accepted: Socket): (onread: OnReadOpts) => Socket {
  const handle = handleOf(accepted);
  Object.assign(accepted, { _handle: null });
  return (onread) =>
    new (nodeNet().Socket)({ handle, onread, allowHalfOpen: true } as SocketConstructorOpts);
}

function clientFailed(cause: unknown): CulvertError {
  return asError(cause, "broken", "the client's connection failed");
}

export function listenTcp(
  ips: string[],
  port: number,
  onClient: (wire: Wire) => void,
): Promise<Bound[]> {
  return bindAll(ips, port, async (host, port) => {
    const server = nodeNet().createServer({ pauseOnConnect: true, noDelay: true }, (socket) => {
      onClient(new TcpWire(adopt(socket), clientFailed).guard());
    });
    await new Promise<void>((resolve, reject) => {
      // The later errors are single connections that could not be accepted.
      server.on("error", ignore).once("error", reject);
      server.listen({ host, port, backlog: BACKLOG }, resolve);
    });
    // After an accept has failed for lack of descriptors, the runtime silently stops accepting,
    // until it is told to listen again.
    const reminder = setInterval(() => handleOf(server)?.listen(BACKLOG), REMINDER_MS);
    function close(): void {
      clearInterval(reminder);
      server.close();
    }
    return { host, port: (server.address() as { port: number }).port, close };
  });
}
