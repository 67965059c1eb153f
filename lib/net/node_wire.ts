// Sockets and pipes from `node:net`. Unlike a `Deno.Conn`, they can send a reset, and one that is
// idle holds no buffer: all of them read into the same one.
import type { OnReadOpts, Socket } from "node:net";
import { KiB, MiB } from "../stream/bytes.ts";
import { asError, type CulvertError } from "../stream/error.ts";
import { Inbox } from "../stream/inbox.ts";
import { MAX_CHUNK, recycle, take } from "../stream/pool.ts";
import type { Wire } from "../stream/wire.ts";

/** Reads shrink as more sockets are behind, so that one read of each comes to about this. */
const READ_AHEAD = 8 * MiB;
const MIN_READ = 8 * KiB;

/** So many busy sockets may each hold a buffer to read into, which saves them a copy. */
const MAX_OWN_BUFFERS = 16;

const landing = new Uint8Array(MAX_CHUNK);
let socketsBehind = 0;
let ownBuffers = 0;

/** Loaded on use: it takes as long to load as the rest of the command does. */
export function nodeNet(): typeof import("node:net") {
  return process.getBuiltinModule("node:net");
}

export class NodeWire implements Wire {
  readonly socket: Socket;
  readonly #inbox = new Inbox();
  readonly #toError: (cause: unknown) => CulvertError;
  #paused = false;
  /** Whether its last read left bytes waiting, in the kernel or for the consumer. */
  #behind = false;
  #filled = false;
  #readSize = MIN_READ;
  #own: Uint8Array | undefined;
  #failure: CulvertError | undefined;
  #failWrite: ((error: CulvertError) => void) | undefined;

  /** `create` must hand `onread` to the socket that it makes. */
  constructor(create: (onread: OnReadOpts) => Socket, toError: (cause: unknown) => CulvertError) {
    this.#toError = toError;
    this.socket = create({
      buffer: () => (this.#own ?? landing).subarray(0, this.#readSize),
      callback: (length) => this.#onRead(length),
    });
    this.socket.on("end", () => {
      this.#setBehind(false);
      this.#inbox.end();
    });
    this.socket.on("close", () => this.#setOwn(undefined));
    this.socket.on("error", (error) => this.#fail(toError(error)));
  }

  read(): Promise<Uint8Array | null> {
    const next = this.#inbox.read();
    if (this.#paused && this.#inbox.size === 0) {
      this.#paused = false;
      this.#setBehind(this.#filled);
      this.socket.resume();
    }
    return next;
  }

  write(chunk: Uint8Array): Promise<void> {
    return this.#send((done) => this.socket.write(chunk, done));
  }

  end(): Promise<void> {
    return this.#send((done) => this.socket.end(done));
  }

  abort(reason: unknown): void {
    const error = this.#failure ?? asError(reason, "broken");
    this.#inbox.discard(error);
    this.#fail(error);
    this.socket.destroy();
  }

  #send(start: (done: (error?: Error | null) => void) => void): Promise<void> {
    if (this.#failure) return Promise.reject(this.#failure);
    return new Promise((resolve, reject) => {
      this.#failWrite = reject;
      start((error) => error ? reject(this.#failure ?? this.#toError(error)) : resolve());
    });
  }

  /** Returns whether to go on reading. */
  #onRead(length: number): boolean {
    const own = this.#own;
    const worthKeeping = own && length >= MAX_CHUNK / 4;
    if (worthKeeping) this.#inbox.adopt(own, length);
    else this.#inbox.push((own ?? landing).subarray(0, length));
    if (!worthKeeping) recycle(own);
    this.#paused = this.#inbox.size > 0;
    this.#filled = length === this.#readSize;
    this.#setBehind(this.#paused || this.#filled);
    // A power of two, which the pool has buffers for.
    const share = Math.max(MIN_READ, READ_AHEAD >> Math.ceil(Math.log2(socketsBehind || 1)));
    this.#readSize = Math.min(MAX_CHUNK, share, Math.max(MIN_READ, 4 * length));
    const busy = this.#readSize === MAX_CHUNK && (own || ownBuffers < MAX_OWN_BUFFERS);
    this.#setOwn(busy ? take(MAX_CHUNK) : undefined);
    return !this.#paused;
  }

  #setOwn(buffer: Uint8Array | undefined): void {
    ownBuffers += Number(Boolean(buffer)) - Number(Boolean(this.#own));
    this.#own = buffer;
  }

  #setBehind(behind: boolean): void {
    socketsBehind += Number(behind) - Number(this.#behind);
    this.#behind = behind;
  }

  #fail(error: CulvertError): void {
    this.#failure ??= error;
    this.#paused = false;
    this.#setBehind(false);
    this.#inbox.fail(error);
    this.#failWrite?.(error);
  }
}
