import { formatKey, parseKey } from "../../crypto/keys.ts";
import { fromUtf8 } from "../../stream/bytes.ts";
import { type CulvertError, usage, within } from "../../stream/error.ts";
import { printable, quote } from "../../stream/text.ts";
import { decodeText } from "../../stream/text_file.ts";
import { type Grants, parseAllow, parseAllowListen, type Rule } from "./rules.ts";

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
  decodeText(bytes, dropComments).split("\n").forEach((line, index) => {
    within(`line ${index + 1}`, () => addLine(peers, wordsOf(line)));
  });
  return peers;
}

/**
 * What is left of `old` by a file that does not parse. Such a file grants nothing, but what it no
 * longer holds is revoked. A key on a broken line keeps its rules, since they cannot be read.
 */
export function narrowPeers(old: Peers, bytes: Uint8Array): Peers {
  const readable: Peers = new Map();
  const onBrokenLines = new Set<string>();
  for (const words of decodeLeniently(bytes).split("\n").map(wordsOf)) {
    try {
      addLine(readable, words);
    } catch {
      for (const word of words.join(" ").split(/\W+/)) onBrokenLines.add(word.toLowerCase());
    }
  }
  const left: Peers = new Map();
  for (const [key, peer] of old) {
    const now = onBrokenLines.has(key) ? peer : readable.get(key);
    if (!now) continue;
    const allow = common(peer.allow, now.allow);
    left.set(key, { ...peer, allow, allowListen: common(peer.allowListen, now.allowListen) });
  }
  return left;
}

function common(old: Rule[], now: Rule[]): Rule[] {
  const texts = new Set(now.map(({ text }) => text));
  return old.filter(({ text }) => texts.has(text));
}

function decodeLeniently(bytes: Uint8Array): string {
  try {
    return decodeText(bytes, dropComments);
  } catch {
    // Keys are ASCII, which is also what UTF-16 is without its zeros.
    const text = fromUtf8(bytes.filter((byte) => byte > 0 && byte < 0xfe));
    return dropComments(text.replaceAll("\r", "\n"));
  }
}

/** The fence of a Markdown block, copied along, counts as one. */
function dropComments(text: string): string {
  return text.replace(/(?<!\S)#[^\n]*|^```\w{0,10}$/gm, "");
}

function wordsOf(line: string): string[] {
  return line.trim().split(/\s+/);
}

function addLine(peers: Peers, [first, ...words]: string[]): void {
  if (first === "") return;
  const key = parsePublicKey(first);
  const peer = peers.get(key) ?? { allow: [], allowListen: [] };
  addWords(peer, words);
  peers.set(key, peer);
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
