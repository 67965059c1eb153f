// A broken stream must reach a program as a reset, never as a clean end, and after its bytes.
import { KiB } from "../stream/bytes.ts";
import { sleep, systemClock } from "../stream/clock.ts";
import { asError } from "../stream/error.ts";
import type { TcpHandle } from "./handles.ts";
import { controlsSockets, resetOnExit, unsentBytes } from "./libc.ts";
import { MAX_STALL_MS, SocketWire, type ToError } from "./socket_wire.ts";

const MAX_POLL_MS = 100;
/** Without FFI, the kernel is given this long to send a write, and this rate in bytes a millisecond. */
const BLIND_WAIT_MS = 100;
const BLIND_RATE = 2 * KiB;

/** Without FFI the kernel cannot be left to reset these, so we do as the process ends. */
const unguarded = new Set<TcpHandle>();
globalThis.addEventListener?.("unload", () => unguarded.forEach((handle) => handle.reset()));

/** Give it a socket that has `resetOnExit` on. */
export class TcpWire extends SocketWire<TcpHandle> {
  #written = 0;
  #wroteAt = 0;

  constructor(handle: TcpHandle, toError: ToError) {
    super(handle, toError);
    if (!controlsSockets()) unguarded.add(handle);
  }

  override write(chunk: Uint8Array): Promise<void> {
    this.#written += chunk.length;
    if (!controlsSockets()) this.#wroteAt = systemClock.now();
    return super.write(chunk);
  }

  override end(): Promise<void> {
    if (this.broken) return super.end();
    unguarded.delete(this.handle);
    // Closing with the guard still on would throw away what the kernel has yet to send.
    if (resetOnExit(this.handle, "off")) return super.end();
    return Promise.reject(asError("the socket could not be closed cleanly", "local"));
  }

  protected override async drop(): Promise<void> {
    const { handle } = this;
    if (this.#written > 0 && !this.broken) await this.#flushed();
    unguarded.delete(handle);
    // The runtime refuses in the moment that it is half-closing.
    if (handle.reset() !== 0) await sleep(0).then(() => handle.reset());
    handle.close();
  }

  /** A reset throws away what the kernel has yet to send. */
  async #flushed(): Promise<void> {
    this.discardInput();
    if (!controlsSockets()) {
      const wait = Math.min(BLIND_WAIT_MS + this.#written / BLIND_RATE, MAX_STALL_MS / 2);
      return await sleep(this.#wroteAt + wait - systemClock.now());
    }
    for (let last = Infinity, stalled = 0, pause = 1; stalled < MAX_STALL_MS;) {
      const unsent = unsentBytes(this.handle);
      if (unsent === 0) return;
      stalled = unsent < last ? 0 : stalled + pause;
      last = unsent;
      await sleep(pause = Math.min(2 * pause, MAX_POLL_MS));
    }
  }
}
