import {
  formatKey,
  generateIdentity,
  generateKey,
  type Key,
  parseKeyFile,
  publicKeyOf,
} from "../lib/crypto/keys.ts";
import { CulvertError, describe, errorCode, within } from "../lib/stream/error.ts";
import { readAtMost } from "./process/files.ts";
import { type Flags, forbid, limitPositionals } from "./flags/parse.ts";
import { print, writeAll } from "./process/output.ts";
import { keepOnly } from "./process/permissions.ts";
import type { Reporter } from "./report/reporter.ts";
import { MAX_KEY_FILE, readKeyFile } from "./keys/secrets.ts";

export async function run(flags: Flags, reporter: Reporter): Promise<void> {
  if (flags.public) return await printPublicKey(flags, reporter);
  const file = flags.output === "-" ? undefined : flags.output;
  keepOnly({ write: Boolean(file) }, file ? [file] : []);
  limitPositionals(flags, 0, "culvert keygen [--identity] [-o FILE]");
  const { identity, json } = flags;
  const key = identity ? generateIdentity() : generateKey();
  const publicKey = identity && (file || json) ? await publicKeyOf(key) : undefined;
  if (file) saveSecret(file, `${key}\n`);
  const result = { kind: identity ? "identity" : "shared", public: publicKey };
  const line = json
    ? JSON.stringify(file ? { ...result, file } : { ...result, key })
    : file
    ? publicKey
    : key;
  if (line) print(line);
}

async function printPublicKey(flags: Flags, reporter: Reporter): Promise<void> {
  forbid(flags, ["identity", "output"], "with --public");
  limitPositionals(flags, 1, "culvert keygen --public [FILE]");
  const [path = "-"] = flags.positionals;
  const { bytes }: Key = path === "-"
    ? within("stdin", () => parseKeyFile(readAtMost(Deno.stdin, MAX_KEY_FILE), "identity"))
    : readKeyFile(path, reporter, "identity");
  keepOnly({});
  const publicKey = await publicKeyOf(formatKey("identity", bytes));
  print(flags.json ? JSON.stringify({ kind: "public", public: publicKey }) : publicKey);
}

function saveSecret(path: string, text: string): void {
  let created = false;
  try {
    using file = Deno.openSync(path, { write: true, createNew: true, mode: 0o600 });
    created = true;
    writeAll(file, text);
    file.syncSync();
  } catch (error) {
    if (created) Deno.removeSync(path);
    throw errorCode(error) === "EEXIST"
      ? new CulvertError(
        "local",
        `${path} exists already`,
        "a key is never overwritten: choose another name",
      )
      : new CulvertError("local", `cannot write ${path}: ${describe(error)}`);
  }
}
