// The sockets of the programs whose streams are forwarded: dialling them, and accepting them.
import { abortable, succeedsWithin } from "../stream/clock.ts";
import { asError, type CulvertError } from "../stream/error.ts";
import type { Wire } from "../stream/wire.ts";
import {
  bindings,
  check,
  CLIENT,
  type Handle,
  type Request,
  SERVER,
  systemError,
} from "./handles.ts";
import { resetOnExit } from "./libc.ts";
import { BACKLOG, bindAll, type Bound, connectToAny } from "./resolve.ts";
import { SocketWire, type ToError } from "./socket_wire.ts";
import { TcpWire } from "./tcp_wire.ts";

const REMINDER_MS = 500;
/** A socket cannot be reset until it has connected, so a dial that is given up gets this long to. */
const ABANDONED_DIAL_MS = 500;

/** Runs `start`, and makes a wire the moment that it has connected. */
async function connect(
  handle: Handle,
  start: (request: Request) => number,
  wrap: () => Wire,
  signal: AbortSignal,
): Promise<Wire> {
  const connecting = new Promise<Wire>((resolve, reject) => {
    signal.throwIfAborted();
    const oncomplete = (status: number): void =>
      status === 0 ? resolve(wrap()) : reject(systemError(status));
    check(start({ oncomplete }));
  });
  try {
    return await abortable(connecting, signal);
  } catch (error) {
    succeedsWithin(ABANDONED_DIAL_MS, connecting.then((wire) => wire.abort(error)))
      .then((reset) => reset || handle.close());
    throw error;
  }
}

/** Connects to exactly one of `ips`: no name is resolved on the way. */
export function connectTcp(
  ips: string[],
  port: number,
  toError: ToError,
  signal: AbortSignal,
): Promise<Wire> {
  return connectToAny(ips, signal, (ip, attempt) => {
    const handle = new (bindings().TCP)(CLIENT);
    handle.setNoDelay(true);
    const start = (request: Request): number =>
      ip.includes(":") ? handle.connect6(request, ip, port) : handle.connect(request, ip, port);
    return connect(handle, start, () => {
      resetOnExit(handle, "on");
      return new TcpWire(handle, toError);
    }, attempt!);
  }, (late) => late.abort("another address answered first"));
}

export function connectUnix(path: string, toError: ToError, signal: AbortSignal): Promise<Wire> {
  const handle = new (bindings().Pipe)(CLIENT);
  const wrap = (): Wire => new SocketWire(handle, toError);
  return connect(handle, (request) => handle.connect(request, path), wrap, signal);
}

/** Takes over the descriptor of a pipe, and makes it non-blocking. */
export function openPipe(fd: number, direction: "read" | "write", toError: ToError): Wire {
  const handle = new (bindings().Pipe)(CLIENT);
  check(handle.open(fd));
  return new SocketWire(handle, toError, direction);
}

export function clientFailed(cause: unknown): CulvertError {
  return asError(cause, "broken", "the client's connection failed");
}

export function listenTcp(
  ips: string[],
  port: number,
  onClient: (wire: Wire) => void,
): Promise<Bound[]> {
  const { TCP } = bindings();
  return bindAll(ips, port, (host, port) => {
    const server = new TCP(SERVER);
    server.onconnection = (status) => {
      const client = new TCP(CLIENT);
      client.setNoDelay(true);
      if (status !== 0 || server.accept(client) !== 0) client.close();
      else onClient(new TcpWire(client, clientFailed));
    };
    try {
      check(host.includes(":") ? server.bind6(host, port, 0) : server.bind(host, port));
      check(server.listen(BACKLOG));
      resetOnExit(server, "on");
    } catch (error) {
      server.close();
      throw error;
    }
    // After an accept has failed for lack of descriptors, the runtime silently stops accepting,
    // until it is told to listen again.
    const reminder = setInterval(() => server.listen(BACKLOG), REMINDER_MS);
    function close(): void {
      clearInterval(reminder);
      server.close();
    }
    const name = { port };
    server.getsockname(name);
    return { host, port: name.port, close };
  });
}
