// A value travels with each of its streams replaced by a numbered placeholder.
import { CulvertError } from "../stream/error.ts";

export type AnyStream = ReadableStream<unknown> | WritableStream<unknown>;
export type StreamKind = "readable" | "writable";

function isPlain(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  return [Object.prototype, null].includes(Object.getPrototypeOf(value));
}

function isDuplex(value: unknown): value is { readable: AnyStream; writable: AnyStream } {
  return typeof value === "object" && value !== null && "readable" in value &&
    "writable" in value &&
    value.readable instanceof ReadableStream && value.writable instanceof WritableStream;
}

/** Copies `value`, and gives each stream in it to `offer` for a number. */
export function extractStreams(value: unknown, offer: (stream: AnyStream) => number): unknown {
  const walk = (item: unknown): unknown => extractStreams(item, offer);
  if (value === undefined) return { $: "undefined" };
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(walk);
  if (value instanceof ReadableStream) return { $: "readable", id: offer(value) };
  if (value instanceof WritableStream) return { $: "writable", id: offer(value) };
  if (isDuplex(value)) {
    // Of a channel or a socket only the two streams travel; a plain object keeps its other fields.
    const rest = isPlain(value) ? Object.entries(value).filter(([, field]) => isData(field)) : [];
    return walkEntries([...rest, ["readable", value.readable], ["writable", value.writable]], walk);
  }
  return isPlain(value) ? walkEntries(Object.entries(value), walk) : value;
}

function isData(field: unknown): boolean {
  return !(field instanceof Promise || field instanceof AbortSignal);
}

function walkEntries(fields: [string, unknown][], walk: (item: unknown) => unknown): unknown {
  const entries = [...new Map(fields)].map(([key, item]) => [key, walk(item)]);
  return entries.some(([key]) => key === "$")
    ? { $: "object", entries }
    : Object.fromEntries(entries);
}

/** The reverse: `claim` gives the stream for each placeholder. `value` comes from the peer. */
export function insertStreams(
  value: unknown,
  claim: (kind: StreamKind, id: number) => AnyStream,
): unknown {
  const walk = (item: unknown): unknown => insertStreams(item, claim);
  if (Array.isArray(value)) return value.map(walk);
  if (!isPlain(value)) return value;
  const { $: tag, id } = value;
  if (tag === "undefined") return undefined;
  if ((tag === "readable" || tag === "writable") && typeof id === "number") return claim(tag, id);
  const entries = tag === undefined ? Object.entries(value) : tag === "object" && value.entries;
  if (!Array.isArray(entries)) {
    throw new CulvertError("protocol", "a value has an unknown placeholder");
  }
  // `fromEntries` defines its keys, so that `__proto__` stays a plain field.
  return Object.fromEntries(entries.map(([key, item]) => [key, walk(item)]));
}
