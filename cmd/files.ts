import { concat } from "../lib/stream/bytes.ts";
import { describe, usage } from "../lib/stream/error.ts";

/** Reads a whole file, pipe or device, but no more than `limit` bytes of it. */
export function readSmallFile(path: string, limit: number): Uint8Array {
  try {
    using file = Deno.openSync(path);
    return readAtMost(file, limit);
  } catch (error) {
    throw usage(describe(error));
  }
}

export function readAtMost(source: Pick<Deno.FsFile, "readSync">, limit: number): Uint8Array {
  const buffer = new Uint8Array(64 * 1024);
  const parts: Uint8Array[] = [];
  for (let total = 0, length; (length = source.readSync(buffer)) !== null;) {
    total += length;
    if (total > limit) throw usage(`it is larger than ${limit} bytes`);
    parts.push(buffer.slice(0, length));
  }
  return concat(...parts);
}
