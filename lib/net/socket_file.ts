import { errorCode, ignore } from "../stream/error.ts";

/** Clears the way to listen on `path`. Only a socket that nobody listens on is removed. */
export async function removeStaleSocket(path: string): Promise<void> {
  const info = await Deno.lstat(path).catch(ignore);
  if (!info) return;
  if (!info.isSocket) throw new Error("a file that is not a socket is in the way");
  try {
    (await Deno.connect({ transport: "unix", path })).close();
  } catch (error) {
    if (errorCode(error) !== "ECONNREFUSED") throw error;
    return await Deno.remove(path);
  }
  throw new Error("address already in use");
}

export function removeSocket(path: string): void {
  try {
    if (Deno.lstatSync(path).isSocket) Deno.removeSync(path);
  } catch { /* Gone already. */ }
}
