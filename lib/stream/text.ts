import { usage } from "./error.ts";

/** Escapes what could steer a terminal or forge a log line: controls, breaks, direction marks. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu,
    (char) => `\\u{${char.codePointAt(0)!.toString(16)}}`,
  );
}

/** Quotes the start of untrusted text for a message. */
export function quote(text: string, limit = 60): string {
  // A URL's password goes first: once cut off from its `@`, it could not be told from a host.
  const [start, end] = [text.indexOf("://") + 3, text.lastIndexOf("@")];
  const shown = start >= 3 && end > start ? `${text.slice(0, start)}…${text.slice(end)}` : text;
  return `"${printable(shown.slice(0, limit))}${shown.length > limit ? "…" : ""}"`;
}

/** Left in output that was saved from a terminal. */
// deno-lint-ignore no-control-regex
const COLOUR_CODE = /\x1b\[[\d;]*m/g;

/**
 * Decodes a file as editors save it: UTF-8 or UTF-16, marked or not, with any line ending. What
 * `dropComments` takes out may be in any code page. It must keep the line breaks.
 */
export function decodeText(bytes: Uint8Array, dropComments = (text: string) => text): string {
  // A mark can also stand in the middle, where two files were joined. DOS ends files with ^Z.
  const text = dropComments(
    new TextDecoder(encodingOf(bytes)).decode(bytes)
      .replaceAll("\ufeff", "").replaceAll("\x1a", "").replace(COLOUR_CODE, "").replace(
        /\r+\n?/g,
        "\n",
      ),
  );
  const unreadable = text.indexOf("\ufffd");
  if (unreadable < 0 || isWellEncoded(bytes)) return text;
  const line = text.slice(0, unreadable).split("\n").length;
  throw usage(`line ${line} is not UTF-8 or UTF-16 text`, "save it as UTF-8");
}

function isWellEncoded(bytes: Uint8Array): boolean {
  try {
    new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
    return true;
  } catch {
    return false;
  }
}

function encodingOf([first, second]: Uint8Array): string {
  if (first === 0xff && second === 0xfe || first !== 0 && second === 0) return "utf-16le";
  if (first === 0xfe && second === 0xff || first === 0 && second > 0) return "utf-16be";
  return "utf-8";
}
