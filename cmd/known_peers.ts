import { sameBytes } from "../lib/crypto/chacha.ts";
import { EMPTY, MiB } from "../lib/stream/bytes.ts";
import { describe, within } from "../lib/stream/error.ts";
import { parsePeers, parsePublicKey, type Peer, type Peers } from "../lib/tunnel/peers.ts";
import { readSmallFile } from "./files.ts";
import type { Flags } from "./flags.ts";
import type { Reporter } from "./report.ts";

const MAX_PEERS_FILE = 4 * MiB;
/** Looking, unlike a watch, also sees renames, swapped links and network file systems. */
const POLL_MS = 250;

/** The public keys of `--peer` and `--peers`. */
export class KnownPeers {
  readonly #given: string[];
  readonly #path: string | undefined;
  #listed: Peers = new Map();
  #content = EMPTY;

  constructor({ peer = [], peers: path }: Flags) {
    this.#given = peer.map((text) => within("--peer", () => parsePublicKey(text)));
    this.#path = path;
    if (path) this.#load(path);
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

  /** Follows the file from now on. A broken one is reported, and leaves the list as it was. */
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
      try {
        loaded = seen;
        if (!this.#load(path)) return;
        reporter.report({ event: "reloaded", file: path, peers: this.#listed.size });
        onChange();
      } catch (error) {
        // Running out of descriptors must not hide a revocation for good.
        if (describe(error).endsWith("too many open files")) return void (loaded = "");
        const message = `${describe(error)}; keeping the old list`;
        reporter.report({ event: "warning", message }, "always");
      }
    }, POLL_MS);
  }

  /** Returns whether the content is new. */
  #load(path: string): boolean {
    return within(`the peers file ${path}`, () => {
      const content = readSmallFile(path, MAX_PEERS_FILE);
      if (sameBytes(content, this.#content)) return false;
      this.#listed = parsePeers(content);
      this.#content = content;
      return true;
    });
  }
}

function stampOf(path: string): string {
  try {
    const { ino, size, mtime, ctime } = Deno.statSync(path);
    return [ino, size, mtime?.getTime(), ctime?.getTime()].join();
  } catch {
    return "missing";
  }
}
