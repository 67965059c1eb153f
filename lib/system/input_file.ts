import { asError, CulvertError } from "../stream/error.ts";
import type { Wire } from "../stream/wire.ts";
import { readAhead } from "./read_ahead.ts";

const FOLDER_HINT = "pack it with tar: `connect --exec 'tar c FOLDER'`, " +
  "`listen --once --exec 'tar c FOLDER'` or `tar c FOLDER | culvert pipe`";

/** `size` is known for a plain file, and not for a pipe or a device. */
export async function openInputFile(path: string): Promise<Pick<Wire, "read"> & { size?: number }> {
  const cannotRead = (cause: unknown): Promise<never> =>
    Promise.reject(asError(cause, "local", `cannot read ${path}`));
  const file = await Deno.open(path).catch(cannotRead);
  const { isFile, isDirectory, size } = await file.stat().catch(cannotRead);
  if (isDirectory) {
    file.close();
    throw new CulvertError("local", `${path} is a folder`, FOLDER_HINT);
  }
  const read = readAhead((buffer) => file.read(buffer).catch(cannotRead));
  let total = 0;
  return {
    size: isFile ? size : undefined,
    async read(): Promise<Uint8Array | null> {
      const chunk = await read();
      total += chunk?.length ?? 0;
      if (chunk) return chunk;
      using _ = file;
      // The sizes that /proc and /sys give mean nothing, and never change.
      if (total < size && (await file.stat()).size !== size) {
        await cannotRead("it shrank meanwhile");
      }
      return null;
    },
  };
}
