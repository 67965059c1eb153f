// The calls about the process itself that the runtime does not offer. They need Linux and FFI.
const SYMBOLS = {
  getrlimit: { parameters: ["i32", "buffer"], result: "i32" },
} as const;

type Libc = Deno.DynamicLibrary<typeof SYMBOLS>["symbols"];

let loaded: Libc | undefined;

/** The first call must come before permission for FFI is given up. Never prompts. */
export function libc(): Libc | undefined {
  if (loaded || Deno.build.os !== "linux" || !isGranted("ffi")) return loaded;
  try {
    loaded = Deno.dlopen("libc.so.6", SYMBOLS).symbols;
  } catch { /* Not glibc. */ }
  return loaded;
}

export function isGranted(name: "ffi" | "run" | "read"): boolean {
  return Deno.permissions.querySync({ name }).state === "granted";
}
