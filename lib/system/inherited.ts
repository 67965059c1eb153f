// What the parent has left to this process. Ask once before permissions are given up.
import { fromUtf8 } from "../stream/bytes.ts";
import { isGranted, libc } from "./libc.ts";

const RLIMIT_NOFILE = 7;
/** The usual soft limit, for when the real one cannot be found. */
const USUAL_DESCRIPTOR_LIMIT = 1024;

let limit: number | undefined;

/** How many descriptors the process may have open. */
export function descriptorLimit(): number {
  const limits = new BigUint64Array(2);
  return limit ??= libc()?.getrlimit(RLIMIT_NOFILE, limits) === 0
    ? Number(limits[0])
    : Number(askShell("ulimit -n")) || USUAL_DESCRIPTOR_LIMIT;
}

/** Without FFI, the runtime bars /proc, but a child inherits what we did and can tell us. */
function askShell(script: string): string | undefined {
  if (!isGranted("run")) return;
  try {
    const shell = new Deno.Command("/bin/sh", { args: ["-c", script], clearEnv: true });
    return fromUtf8(shell.outputSync().stdout);
  } catch {
    return;
  }
}
