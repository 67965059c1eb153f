import { fromUtf8, KiB, utf8 } from "../stream/bytes.ts";
import type { WireReader } from "../stream/reader.ts";
import { quote } from "../stream/text.ts";

/** As much as common servers allow, and all that a stranger can make us hold. */
const MAX_HEAD = 16 * KiB;

export interface HttpHead {
  /** The request line or the status line. */
  line: string;
  /** By name in lower case. */
  fields: Map<string, string>;
}

export function encodeHead(line: string, fields: Record<string, string | undefined>): Uint8Array {
  const lines = Object.entries(fields).flatMap(([name, value]) =>
    value ? [`${name}: ${value}`] : []
  );
  return utf8([line, ...lines, "", ""].join("\r\n"));
}

/** Reads up to the blank line, and not a byte more. */
export async function readHead(reader: WireReader): Promise<HttpHead> {
  const lines: string[] = [];
  for (let room = MAX_HEAD;;) {
    const bytes = await reader.line(room);
    if (!bytes) throw new Error(`its HTTP header is longer than ${MAX_HEAD} bytes`);
    room -= bytes.length;
    const line = fromUtf8(bytes).trimEnd();
    if (line === "") break;
    lines.push(line);
  }
  const fields = new Map(
    lines.slice(1).map((line) => {
      const [name, ...value] = line.split(":");
      return [name.toLowerCase(), value.join(":").trim()];
    }),
  );
  return { line: lines[0] ?? "", fields };
}

/**
 * Reads a response's head. What is not HTTP fails at its first bytes, and is quoted unless it
 * could be an echo of a secret that we sent.
 */
export async function readResponse(
  reader: WireReader,
  sentSecret = false,
): Promise<HttpHead & { status: number }> {
  const first = await reader.peek();
  if (!first) throw new Error("it closed the connection without an answer");
  const start = fromUtf8(first.subarray(0, 80));
  const head = "HTTP/".startsWith(start.slice(0, 5)) ? await readHead(reader) : undefined;
  const status = /^HTTP\/\d\.\d (\d{3})\b/.exec(head?.line ?? "")?.[1];
  if (!head || !status) {
    throw new Error(`its answer is not HTTP${sentSecret ? "" : `: ${quote(start)}`}`);
  }
  return { ...head, status: Number(status) };
}
