// The runtime's objects under `node:net`. A `Deno.Conn` cannot send a reset, and a `node:net` socket
// closes itself at a failed write, with whatever it had yet to read. These do neither.
import { usage } from "../stream/error.ts";

/** Numbers are 0, or a negative error number. */
export interface Handle {
  onread(buffer: unknown, length?: number): void;
  onconnection(status: number): void;
  useUserBuffer(buffer: Uint8Array): void;
  readStart(): number;
  readStop(): number;
  writeBuffer(request: Request, chunk: Uint8Array): number;
  shutdown(request: Request): number;
  close(): void;
  unref(): void;
  open(fd: number): number;
  bind(place: string, port?: number): number;
  listen(backlog: number): number;
  accept(client: Handle): number;
  connect(request: Request, place: string, port?: number): number;
}

export interface TcpHandle extends Handle {
  bind6(ip: string, port: number, flags: number): number;
  connect6(request: Request, ip: string, port: number): number;
  getsockname(result: { address?: string; port?: number }): number;
  getpeername(result: { address?: string; port?: number }): number;
  setNoDelay(on: boolean): number;
  /** Closes it with a reset. */
  reset(): number;
  /** A new descriptor for it. */
  fdForIpc(): number;
}

export interface Request {
  oncomplete(status: number): void;
}

interface StreamBinding {
  streamBaseState: Int32Array;
  kReadBytesOrError: number;
  kLastWriteWasAsync: number;
}

interface Bindings {
  stream: StreamBinding;
  TCP: new (type: number) => TcpHandle;
  Pipe: new (type: number) => Handle;
}

export const CLIENT = 0;
export const SERVER = 1;
/** The same on every system, unlike the numbers of errors. */
export const END_OF_FILE = -4095;

let loaded: Bindings | undefined;

/** For what a browser, Node and Bun cannot do. */
export function needDeno(what: string): void {
  if (!("Deno" in globalThis)) throw usage(`${what} needs Deno`);
}

/** Loaded on use, since a command that forwards nothing starts sooner without. */
export function bindings(): Bindings {
  needDeno("a forward");
  const { binding } = process as unknown as { binding(name: string): Bindings & StreamBinding };
  return loaded ??= {
    stream: binding("stream_wrap"),
    TCP: binding("tcp_wrap").TCP,
    Pipe: binding("pipe_wrap").Pipe,
  };
}

export function systemError(status: number): Error {
  const [code, message] = process.getBuiltinModule("node:util").getSystemErrorMap().get(status) ??
    ["", `system error ${-status}`];
  return Object.assign(new Error(message), { code });
}

export function check(status: number): void {
  if (status !== 0) throw systemError(status);
}
