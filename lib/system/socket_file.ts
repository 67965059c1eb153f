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

/** Gives the way to close `socket`, which is at `path`, and to remove that file if it is still its own. */
export function closerOf(socket: Pick<Deno.Listener, "close" | "unref">, path: string): () => void {
  const ours = identify(path);
  return () => {
    // On closing, the runtime removes whatever is at the path, another's live socket included.
    if (![ours, undefined].includes(identify(path))) return socket.unref();
    socket.close();
    // It does so only on a later turn, which may never come.
    try {
      Deno.removeSync(path);
    } catch { /* Gone already. */ }
  };
}

function identify(path: string): string | undefined {
  try {
    const { ino, birthtime } = Deno.lstatSync(path);
    return `${ino} ${birthtime?.getTime()}`;
  } catch {
    return;
  }
}
