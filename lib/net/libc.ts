// Two settings that the runtime does not offer. Both need Linux and FFI, and do nothing without.
import { MiB } from "../stream/bytes.ts";

const SYMBOLS = {
  setsockopt: { parameters: ["i32", "i32", "i32", "buffer", "u32"], result: "i32" },
  fcntl: { parameters: ["i32", "i32", "i32"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
} as const;

const SOL_SOCKET = 1;
const SO_LINGER = 13;
const F_SETPIPE_SZ = 1031;
const LINGER = { on: Int32Array.of(1, 0), off: Int32Array.of(0, 0) };

let libc: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"] | undefined;

/** Call this before permission for FFI is given up. Never prompts. */
export function loadLibc(): void {
  if (Deno.build.os !== "linux") return;
  if (Deno.permissions.querySync({ name: "ffi" }).state !== "granted") return;
  try {
    libc ??= Deno.dlopen("libc.so.6", SYMBOLS).symbols;
  } catch { /* Not glibc. */ }
}

/**
 * While this is on, the kernel resets the connection if our process dies, where it would
 * otherwise end it cleanly. `duplicate` gives a new descriptor for the socket.
 */
export function resetOnExit(duplicate: () => number | undefined, state: "on" | "off"): boolean {
  const fd = libc && duplicate();
  if (!libc || fd === undefined || fd < 0) return false;
  const result = libc.setsockopt(fd, SOL_SOCKET, SO_LINGER, LINGER[state], 8);
  libc.close(fd);
  return result === 0;
}

/** A pipe holds 64 KiB by default, which would make every record that small. */
export function enlargePipe(fd: number): void {
  libc?.fcntl(fd, F_SETPIPE_SZ, MiB);
}
