// A file that has its name only once it is whole, and on the disk.
import { basename, dirname, join } from "node:path";
import { randomBytes } from "../stream/bytes.ts";
import { asError, CulvertError, errorCode, ignore } from "../stream/error.ts";
import type { Wire } from "../stream/wire.ts";

export type Output = Pick<Wire, "write" | "end" | "abort">;

/** A name may have 255 bytes, and each of these characters four. */
const NAME_IN_DRAFT = 40;

export async function openOutputFile(path: string, overwrite: boolean): Promise<Output> {
  const cannotWrite = (cause: unknown): CulvertError =>
    errorCode(cause) === "EEXIST"
      ? new CulvertError(
        "local",
        `${path} exists already`,
        "choose another name, or add --overwrite",
      )
      : asError(cause, "local", `cannot write ${path}`);
  const guarded = <T>(work: Promise<T>): Promise<T> =>
    work.catch((cause) => Promise.reject(cannotWrite(cause)));
  const output = await guarded(open(path, overwrite));
  return {
    write: (chunk) => guarded(output.write(chunk)),
    end: () => guarded(output.end()),
    abort: output.abort,
  };
}

async function open(path: string, overwrite: boolean): Promise<Output> {
  const old = await Deno.stat(path).catch(ignore);
  if (old?.isDirectory || join(path) !== join(dirname(path), basename(path))) {
    throw new Error("it is a folder");
  }
  if (!overwrite) refuseExisting(path);
  if (!old) return await openDraft(path, overwrite);
  if (old.isFile) return await openDraft(await Deno.realPath(path), overwrite, old);
  // A device or a pipe is written to, and never replaced.
  const device = await Deno.open(path, { write: true });
  return {
    write: (chunk) => writeAll(device, chunk),
    end: () => Promise.resolve(device.close()),
    abort: ignore,
  };
}

async function openDraft(path: string, overwrite: boolean, old?: Deno.FileInfo): Promise<Output> {
  const name = [...basename(path)].slice(0, NAME_IN_DRAFT).join("");
  const draft = join(dirname(path), `.${name}.${randomBytes(4).toHex()}.part`);
  const mode = (old?.mode ?? 0o666) & 0o777;
  const file = await Deno.open(draft, { write: true, createNew: true, mode });
  let aborted = false;
  function abort(): void {
    aborted = true;
    removeEventListener("unload", abort);
    try {
      Deno.removeSync(draft);
    } catch { /* It has its name, or is gone. */ }
  }
  addEventListener("unload", abort);
  if (old?.mode) await Deno.chmod(draft, mode).catch(ignore); // The umask may have taken from it.
  return {
    write: (chunk) => writeAll(file, chunk),
    async end(): Promise<void> {
      await file.sync();
      file.close();
      if (aborted) throw new Error("the stream has failed");
      if (overwrite) Deno.renameSync(draft, path);
      else nameWithoutReplacing(draft, path);
      abort();
      await syncFolder(dirname(path));
    },
    abort,
  };
}

function nameWithoutReplacing(draft: string, path: string): void {
  try {
    Deno.linkSync(draft, path);
  } catch {
    // Some file systems have no links.
    refuseExisting(path);
    Deno.renameSync(draft, path);
  }
}

function refuseExisting(path: string): void {
  try {
    Deno.lstatSync(path);
  } catch (error) {
    if (errorCode(error) === "ENOENT") return;
    throw error;
  }
  throw Object.assign(new Error(), { code: "EEXIST" });
}

/** Makes the new name last. Not every system can, nor a folder that may only be written to. */
async function syncFolder(path: string): Promise<void> {
  using folder = await Deno.open(path).catch(() => undefined);
  await folder?.sync().catch(ignore);
}

async function writeAll(file: Deno.FsFile, chunk: Uint8Array): Promise<void> {
  for (let sent = 0; sent < chunk.length;) sent += await file.write(chunk.subarray(sent));
}
