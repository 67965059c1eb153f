import { utf8 } from "../lib/stream/bytes.ts";
import { asError, errorCode } from "../lib/stream/error.ts";

/** Writes all of `text` before it returns, so that nothing is lost at exit. */
export function writeAll(sink: Pick<Deno.FsFile, "writeSync">, text: string): void {
  for (let rest: Uint8Array = utf8(text); rest.length > 0;) {
    try {
      rest = rest.subarray(sink.writeSync(rest));
    } catch (error) {
      // After `2>&1`, stderr shares a pipe that the data path has made non-blocking.
      if (errorCode(error) !== "EAGAIN") throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
    }
  }
}

/** Prints one line of a command's result. */
export function print(line: string): void {
  try {
    writeAll(Deno.stdout, `${line}\n`);
  } catch (error) {
    throw asError(error, "local", "cannot write to stdout");
  }
}
