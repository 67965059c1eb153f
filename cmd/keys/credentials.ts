// The three ways to authenticate, as the flags and the environment choose among them.
import { normalizeCode } from "../../lib/crypto/code.ts";
import { type DhKey, dhKey } from "../../lib/crypto/key_exchange.ts";
import { usage } from "../../lib/stream/error.ts";
import type { Flags } from "../flags/parse.ts";
import { KnownPeers } from "./known_peers.ts";
import type { Reporter } from "../report/reporter.ts";
import { loadKey, takeSecret } from "./secrets.ts";

export type Credentials =
  | { kind: "shared"; key: Uint8Array }
  | { kind: "identity"; identity: DhKey; peers: KnownPeers }
  | { kind: "code"; code?: string };

export async function loadCredentials(flags: Flags, reporter: Reporter): Promise<Credentials> {
  const code = takeSecret("CULVERT_CODE");
  const hasPeers = Boolean(flags.peer || flags.peers);
  const key = hasPeers
    ? loadKey(flags, reporter, "identity")
    : loadKey(flags, reporter, "shared", "identity");
  if (!key && hasPeers) {
    throw usage(
      "--peer and --peers need an identity of your own",
      "give -k FILE, made by `culvert keygen --identity -o FILE`",
    );
  }
  if (!key) return { kind: "code", code: code && normalizeCode(code) };
  if (code && !flags.key) throw usage("CULVERT_KEY and CULVERT_CODE are both set", "unset one");
  if (key.kind === "shared") return { kind: "shared", key: key.bytes };
  if (!hasPeers) {
    throw usage(
      "the key is an identity, which needs the public key of the other end",
      "give --peer PUBLIC or --peers FILE",
    );
  }
  return { kind: "identity", identity: await dhKey(key.bytes), peers: new KnownPeers(flags) };
}
