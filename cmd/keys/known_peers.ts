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
import { describeChanges } from "../report/events.ts";
import type { Reporter } from "../report/reporter.ts";
import { changesBetween } from "./peer_changes.ts";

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
      const old = this.#listed;
      let content: Uint8Array | undefined;
      try {
        content = read(path);
        if (!this.problem && sameBytes(content, this.#content)) return;
        this.#load(path, content);
        const changes = changesBetween(old, this.#listed);
        reporter.report({ event: "reloaded", file: path, peers: this.#listed.size, ...changes });
      } catch (error) {
        // Running out of descriptors must not hide a revocation for good.
        if (describe(error).endsWith("too many open files")) return void (loaded = "");
        this.problem = describe(error);
        if (content) this.#listed = narrowPeers(old, content);
        const changes = describeChanges(changesBetween(old, this.#listed));
        const less = changes && `, less what the file no longer holds${changes}`;
        const message = `${this.problem}; keeping the old list${less}`;
        reporter.warn(message, "always");
      }
      onChange();
    }, POLL_MS);
  }

  #load(path: string, content: Uint8Array): void {
    this.#listed = within(`the peers file ${path}`, () => parsePeers(content));
    this.#content = content;
    this.problem = undefined;
  }
}

function read(path: string): Uint8Array {
  return within(`the peers file ${path}`, () => readSmallFile(path, MAX_PEERS_FILE));
}

function stampOf(path: string): string {
  try {
    const { ino, size, mtime, ctime } = Deno.statSync(path);
    return [ino, size, mtime?.getTime(), ctime?.getTime()].join();
  } catch {
    return "missing";
  }
}
