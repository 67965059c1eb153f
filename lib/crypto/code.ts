import { wordlist } from "npm:@scure/bip39@2/wordlists/english.js";

/** Each word is one of 2,048, so three give 33 bits. */
const WORDS = 3;

export function generateCode(): string {
  const picks = crypto.getRandomValues(new Uint16Array(WORDS));
  return Array.from(picks, (pick) => wordlist[pick % wordlist.length]).join("-");
}

/** Forgives letter case, and spaces or any kind of dash between the words. */
export function normalizeCode(code: string): string {
  return code.normalize("NFKC").toLowerCase().split(/[\s\p{Pd}]+/u).filter(Boolean).join("-");
}

export { wordlist as CODE_WORDS };

/** The words of a code, without the number that a listener may have put before them. */
export function wordsOfCode(code: string): string[] {
  return normalizeCode(code).replace(/^\d{3,6}-/, "").split("-");
}

export function looksGenerated(code: string): boolean {
  const words = wordsOfCode(code);
  return words.length === WORDS && words.every((word) => wordlist.includes(word));
}
