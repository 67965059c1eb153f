let gc: ((options: object) => void) | undefined;

/** Collects all garbage, and gives the room back to the system. It pauses the process. */
export function collectGarbage(): void {
  if (!gc) {
    process.getBuiltinModule("node:v8").setFlagsFromString("--expose-gc");
    gc = process.getBuiltinModule("node:vm").runInNewContext("globalThis.gc");
  }
  gc?.({ type: "major", flavor: "last-resort" });
}
