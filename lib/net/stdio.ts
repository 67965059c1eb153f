import type { OnReadOpts, Socket, SocketConstructorOpts } from "node:net";
import { asError, type CulvertError, ignore } from "../stream/error.ts";
import { Loan, MAX_CHUNK } from "../stream/pool.ts";
import type { Wire } from "../stream/wire.ts";
import { enlargePipe } from "./libc.ts";
import { nodeNet, NodeWire } from "./node_wire.ts";

export interface Stdio extends Wire {
  /** The size of the input, when it is a file. */
  readonly inputSize: number | undefined;
}

export interface StdioOptions {
  /** Take the input as empty, and leave stdin alone. */
  noInput?: boolean;
  /** Leave stdout alone: the output goes elsewhere. `end` still says when it has ended. */
  noOutput?: boolean;
  /** Called once, if the output has ended and stdin, being no terminal, stays silent. */
  onIdleInput?: () => void;
  /** Take a terminal on stdin as ended once the output has ended. */
  terminalFollowsOutput?: boolean;
}

const cannotRead = (cause: unknown): CulvertError => asError(cause, "local", "cannot read stdin");
const cannotWrite = (cause: unknown): CulvertError =>
  asError(cause, "local", "cannot write to stdout");

/** Stdin and stdout as a wire. Call it before permission to read files is given up. */
export function openStdio({ noInput, noOutput, terminalFollowsOutput }: StdioOptions = {}): Stdio {
  const [stdin, stdout] = [describeFd(0), describeFd(1)];
  const readInput = noInput
    ? () => Promise.resolve(null)
    : isPipe(stdin)
    ? pipeInput()
    : fileInput();
  const output = isPipe(stdout) && !noOutput ? pipeOutput(stdout!) : fileOutput();
  const follows = terminalFollowsOutput && Deno.stdin.isTerminal();
  // A read of stdin cannot be cancelled, so it is left behind.
  let interrupt: { resolve(end: null): void; reject(error: unknown): void } | undefined;
  let outputEnded = false;
  let failure: CulvertError | undefined;
  return {
    inputSize: stdin?.isFile && !noInput ? stdin.size : undefined,
    read: () =>
      new Promise((resolve, reject) => {
        if (failure) return reject(failure);
        if (follows && outputEnded) return resolve(null);
        interrupt = { resolve, reject };
        readInput().then(resolve, reject);
      }),
    write: (chunk) => failure ? Promise.reject(failure) : output.write(chunk),
    async end(): Promise<void> {
      await output.end();
      outputEnded = true;
      if (follows) interrupt?.resolve(null);
    },
    abort(reason): void {
      failure ??= asError(reason, "broken");
      interrupt?.reject(failure);
    },
  };
}

/** Whether a line on stderr would land in what stdout carries, as it does under inetd. */
export function stderrIsStdout(): boolean {
  return sameFile(describeFd(1), describeFd(2));
}

function sameFile(a: Deno.FileInfo | undefined, b: Deno.FileInfo | undefined): boolean {
  return isPipe(a) && a?.ino === b?.ino && a?.dev === b?.dev;
}

function describeFd(fd: number | string): Deno.FileInfo | undefined {
  if (Deno.permissions.querySync({ name: "read" }).state !== "granted") return;
  try {
    return Deno.statSync(`/dev/fd/${fd}`);
  } catch {
    return;
  }
}

function isPipe(info: Deno.FileInfo | undefined): boolean {
  return Boolean(info?.isFifo || info?.isSocket);
}

// Files and terminals go through the runtime's worker threads.

function fileInput(): Wire["read"] {
  const loan = new Loan();
  return async () => {
    const buffer = loan.renew(MAX_CHUNK);
    const length = await Deno.stdin.read(buffer).catch((error) =>
      Promise.reject(cannotRead(error))
    );
    return length === null ? null : buffer.subarray(0, length);
  };
}

function fileOutput(): Pick<Wire, "write" | "end"> {
  return {
    async write(chunk): Promise<void> {
      try {
        for (let sent = 0; sent < chunk.length;) {
          sent += await Deno.stdout.write(chunk.subarray(sent));
        }
      } catch (error) {
        throw cannotWrite(error);
      }
    },
    end: () => Promise.resolve(),
  };
}

// Pipes go through the event loop, which is twice as fast.

function openPipe(fd: number, onread?: OnReadOpts): Socket {
  const options = { fd, onread, readable: fd === 0, writable: fd !== 0, allowHalfOpen: true };
  const socket = new (nodeNet().Socket)(options as SocketConstructorOpts);
  enlargePipe(fd);
  // The pipe is now non-blocking, also for whoever shares it and uses it after us.
  addEventListener("unload", () => makeBlocking(socket));
  return socket;
}

function makeBlocking(socket: Socket): void {
  (socket as { _handle?: { setBlocking?(on: boolean): void } })._handle?.setBlocking?.(true);
}

function pipeInput(): Wire["read"] {
  let wire: NodeWire | undefined;
  return () => (wire ??= new NodeWire((onread) => openPipe(0, onread), cannotRead)).read();
}

function pipeOutput(info: Deno.FileInfo): Pick<Wire, "write" | "end"> {
  const copies = info.isFifo ? copiesOfStdout(info) : [];
  let wire: NodeWire | undefined;
  const open = (): NodeWire => wire ??= new NodeWire(() => openPipe(1), cannotWrite);
  return {
    write: (chunk) => open().write(chunk),
    async end(): Promise<void> {
      // A socket may be stdin as well, which is still being read.
      if (info.isFifo) makeBlocking(open().socket);
      // Every byte has been written by now, so a reader that has left has lost nothing.
      await open().end().catch(ignore);
      for (const fd of copies) closePipe(fd);
    },
  };
}

/** The runtime keeps a copy of stdout, and the reader sees no end until that is closed as well. */
function copiesOfStdout(stdout: Deno.FileInfo): number[] {
  if (stderrIsStdout()) return [];
  return Array.from(Deno.readDirSync("/dev/fd"), ({ name }) => Number(name))
    .filter((fd) => fd > 2 && sameFile(stdout, describeFd(fd)));
}

function closePipe(fd: number): void {
  try {
    const socket = new (nodeNet().Socket)({ fd, readable: false });
    makeBlocking(socket);
    socket.on("error", ignore).destroy();
  } catch { /* The reader will see the end when we exit. */ }
}
