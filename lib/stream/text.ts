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
  return `"${printable(text.slice(0, limit))}${text.length > limit ? "…" : ""}"`;
}

/** Decodes a file as editors save it: UTF-8 or UTF-16, marked or not, with any line ending. */
export function decodeText(bytes: Uint8Array): string {
  let text: string;
  try {
    text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
  } catch {
    const line =
      new TextDecoder(encodingOf(bytes)).decode(bytes).split("\ufffd")[0].split("\n").length;
    throw usage(`line ${line} is not UTF-8 or UTF-16 text`, "save it as UTF-8");
  }
  // A mark can also stand in the middle, where two files were joined. DOS ends files with ^Z.
  return text.replaceAll("\ufeff", "").replaceAll("\x1a", "").replace(/\r+\n?/g, "\n");
}

function encodingOf([first, second]: Uint8Array): string {
  if (first === 0xff && second === 0xfe || first !== 0 && second === 0) return "utf-16le";
  if (first === 0xfe && second === 0xff || first === 0 && second > 0) return "utf-16be";
  return "utf-8";
}
