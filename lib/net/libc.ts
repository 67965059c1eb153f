// Two settings that the runtime does not offer. Both need Linux and FFI, and do nothing without.
import { MiB } from "../stream/bytes.ts";

const SYMBOLS = {
  setsockopt: { parameters: ["i32", "i32", "i32", "buffer", "u32"], result: "i32" },
  fcntl: { parameters: ["i32", "i32", "i32"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
  eventfd: { parameters: ["u32", "i32"], result: "i32" },
} as const;

const SOL_SOCKET = 1;
const SO_LINGER = 13;
const F_SETPIPE_SZ = 1031;
const EFD_CLOEXEC = 0o2000000;
const LINGER = { on: Int32Array.of(1, 0), off: Int32Array.of(0, 0) };

let libc: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"] | undefined;

/** Given up for a moment when no descriptor is left, so that open streams can still end cleanly. */
let spare = -1;

/** Call this before permission for FFI is given up. Never prompts. */
export function loadLibc(): void {
  if (Deno.build.os !== "linux") return;
  if (Deno.permissions.querySync({ name: "ffi" }).state !== "granted") return;
  try {
    libc = Deno.dlopen("libc.so.6", SYMBOLS).symbols;
    spare = libc.eventfd(0, EFD_CLOEXEC);
  } catch { /* Not glibc. */ }
}

/**
 * While this is on, the kernel resets the connection if our process dies, where it would
 * otherwise end it cleanly. `duplicate` gives a new descriptor for the socket.
 */
export function resetOnExit(duplicate: () => number, state: "on" | "off"): boolean {
  if (!libc) return false;
  let fd = duplicate();
  const borrowing = fd < 0;
  if (borrowing) {
    libc.close(spare);
    fd = duplicate();
  }
  const result = libc.setsockopt(fd, SOL_SOCKET, SO_LINGER, LINGER[state], 8);
  libc.close(fd);
  if (borrowing) spare = libc.eventfd(0, EFD_CLOEXEC);
  return result === 0;
}

/** A pipe holds 64 KiB by default, which would make every record that small. */
export function enlargePipe(fd: number): void {
  libc?.fcntl(fd, F_SETPIPE_SZ, MiB);
}
