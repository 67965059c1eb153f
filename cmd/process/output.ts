import { utf8 } from "../../lib/stream/bytes.ts";
import { asError } from "../../lib/stream/error.ts";
import { isWrongWay } from "../../lib/system/descriptors.ts";
import { patiently } from "./files.ts";

/** Writes all of `text` before it returns, so that nothing is lost at exit. */
export function writeAll(sink: Pick<Deno.FsFile, "writeSync">, text: string): void {
  for (let rest: Uint8Array = utf8(text); rest.length > 0;) {
    rest = rest.subarray(patiently(() => sink.writeSync(rest)));
  }
}

/** Prints one line of a command's result. */
export function print(line: string): void {
  try {
    // The runtime takes such a write for a success.
    if (isWrongWay(1)) throw new Error("it is not open for writing");
    writeAll(Deno.stdout, `${line}\n`);
  } catch (error) {
    throw asError(error, "local", "cannot write to stdout");
  }
}
