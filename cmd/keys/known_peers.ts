import { sameBytes } from "../../lib/crypto/chacha.ts";
import { EMPTY, MiB } from "../../lib/stream/bytes.ts";
import { describe, within } from "../../lib/stream/error.ts";
import {
  narrowPeers,
  parsePeers,
  parsePublicKey,
  type Peer,
  type Peers,
} from "../../lib/tunnel/listener/peers.ts";
import { readSmallFile } from "../process/files.ts";
import type { Flags } from "../flags/parse.ts";
import type { Reporter } from "../report/reporter.ts";

const MAX_PEERS_FILE = 4 * MiB;
/** Looking, unlike a watch, also sees renames, swapped links and network file systems. */
const POLL_MS = 250;

/** The public keys of `--peer` and `--peers`. */
export class KnownPeers {
  /** Why the file, as it is now, could not be loaded. */
  problem: string | undefined;
  readonly #given: string[];
  readonly #path: string | undefined;
  #listed: Peers = new Map();
  #content = EMPTY;

  constructor({ peer = [], peers: path }: Flags) {
    this.#given = peer.map((text) => within("--peer", () => parsePublicKey(text)));
    this.#path = path;
    if (path) this.#load(path, read(path));
  }

  keys(): string[] {
    return [...new Set([...this.#given, ...this.#listed.keys()])];
  }

  has(key: string): boolean {
    return this.#listed.has(key) || this.#given.includes(key);
  }

  /** Its line in the file. */
  entry(key: string | undefined): Peer | undefined {
    return key === undefined ? undefined : this.#listed.get(key);
  }

  get hasRules(): boolean {
    return this.#listed.values().some((peer) => peer.allow.length + peer.allowListen.length > 0);
  }

  /** Follows the file from now on. A broken one is reported, and can only take away. */
  watch(reporter: Reporter, onChange: () => void): void {
    const path = this.#path;
    // A pipe, as from `<(…)`, can be read only once.
    if (!path || !Deno.statSync(path).isFile) return;
    let [seen, loaded] = ["", ""];
    setInterval(() => {
      const previous = seen;
      seen = stampOf(path);
      // An editor may be half-way through saving, so a change has to hold still for one look.
      if (seen !== previous || seen === loaded) return;
      loaded = seen;
      let content: Uint8Array | undefined;
      try {
        content = read(path);
        if (!this.problem && sameBytes(content, this.#content)) return;
        this.#load(path, content);
        reporter.report({ event: "reloaded", file: path, peers: this.#listed.size });
      } catch (error) {
        // Running out of descriptors must not hide a revocation for good.
        if (describe(error).endsWith("too many open files")) return void (loaded = "");
        this.problem = describe(error);
        const less = content && this.#narrow(content) ? ", less what the file no longer holds" : "";
        const message = `${this.problem}; keeping the old list${less}`;
        reporter.report({ event: "warning", message }, "always");
      }
      onChange();
    }, POLL_MS);
  }

  #load(path: string, content: Uint8Array): void {
    this.#listed = within(`the peers file ${path}`, () => parsePeers(content));
    this.#content = content;
    this.problem = undefined;
  }

  /** Returns whether anything was revoked. */
  #narrow(content: Uint8Array): boolean {
    const before = countEntries(this.#listed);
    this.#listed = narrowPeers(this.#listed, content);
    return countEntries(this.#listed) < before;
  }
}

function read(path: string): Uint8Array {
  return within(`the peers file ${path}`, () => readSmallFile(path, MAX_PEERS_FILE));
}

/** Keys and rules together. */
function countEntries(peers: Peers): number {
  return peers.values().reduce(
    (sum, peer) => sum + 1 + peer.allow.length + peer.allowListen.length,
    0,
  );
}

function stampOf(path: string): string {
  try {
    const { ino, size, mtime, ctime } = Deno.statSync(path);
    return [ino, size, mtime?.getTime(), ctime?.getTime()].join();
  } catch {
    return "missing";
  }
}
