import { formatKey, parseKey } from "../crypto/keys.ts";
import { type CulvertError, usage, within } from "../stream/error.ts";
import { decodeText, printable, quote } from "../stream/text.ts";
import { type Grants, parseAllow, parseAllowListen } from "./rules.ts";

export interface Peer extends Grants {
  name?: string;
}

/** By public key, as `formatKey` writes it. */
export type Peers = Map<string, Peer>;

export function parsePublicKey(text: string): string {
  return formatKey("public", parseKey(text, "public").bytes);
}

/** Reads lines of `PUBLIC [NAME] [allow=RULE]... [allow-listen=RULE]...`. */
export function parsePeers(bytes: Uint8Array): Peers {
  const peers: Peers = new Map();
  decodeText(bytes).split("\n").forEach((line, index) => {
    const [first, ...words] = line.replace(/(^|\s)#.*/s, "").trim().split(/\s+/);
    if (first === "") return;
    within(`line ${index + 1}`, () => {
      const key = parsePublicKey(first);
      const peer = peers.get(key) ?? { allow: [], allowListen: [] };
      addWords(peer, words);
      peers.set(key, peer);
    });
  });
  return peers;
}

function addWords(peer: Peer, words: string[]): void {
  const name: string[] = [];
  for (const word of words) {
    const [, option, rule] = /^([^=]*)=(.*)$/.exec(word) ?? [];
    if (/culvert(-\w+)?1\w{20}/i.test(word)) throw invalid("there is a second key on it");
    if (option?.toLowerCase() === "allow") peer.allow.push(parseAllow(rule));
    else if (option?.toLowerCase() === "allow-listen") {
      peer.allowListen.push(parseAllowListen(rule));
    } // A rule that has lost its `=` must not pass for a name.
    else if (/[=:]|^allow(-listen)?$/i.test(word)) {
      throw invalid(`${quote(word)} is not a name or a rule`);
    } else name.push(word);
  }
  if (name.length > 0) peer.name ??= printable(name.join(" "));
}

function invalid(message: string): CulvertError {
  return usage(message, "a line is PUBLIC [NAME] [allow=RULE]... [allow-listen=RULE]...");
}
