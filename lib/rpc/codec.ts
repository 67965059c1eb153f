import { fromUtf8, utf8 } from "../stream/bytes.ts";

/** Turns values into bytes and back. Streams are taken out before `encode` sees a value. */
export interface Codec {
  /** May throw for a value that it cannot carry. */
  encode(value: unknown): Uint8Array;
  /** Gets bytes from the peer, and throws if they are malformed. */
  decode(bytes: Uint8Array): unknown;
}

/** JSON, with `Uint8Array` as base64. Objects that have a `$` of their own are escaped before. */
export const jsonCodec: Codec = {
  encode: (value) =>
    utf8(JSON.stringify(value, function (this: Record<string, unknown>, key, item): unknown {
      const original = this[key]; // `item` has been through `toJSON`, which a Buffer has.
      return original instanceof Uint8Array ? { $: "bytes", base64: original.toBase64() } : item;
    })),
  decode(bytes): unknown {
    const text = fromUtf8(bytes);
    if (!text.includes('"bytes"')) return JSON.parse(text);
    return JSON.parse(
      text,
      (_, item) => item?.$ === "bytes" ? Uint8Array.fromBase64(item.base64) : item,
    );
  },
};
