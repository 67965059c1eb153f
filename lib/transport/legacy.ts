// The bare formats that other programs speak: no handshake, no version, and no mark at the end.
import { xchacha20poly1305 } from "../crypto/chacha.ts";
import { altered, StreamCipher } from "../crypto/stream.ts";
import { concat, pieces } from "../stream/bytes.ts";
import { FrameFormat, FrameReader } from "../stream/framing.ts";
import { layer, type Wire } from "../stream/wire.ts";

export const LEGACY_PREFIX_LENGTH = 20;

export type Legacy =
  | { format: "plain" }
  | { format: "u16be" | "u32le"; key: Uint8Array; send: Uint8Array; receive: Uint8Array };

/** The most that every known reader of these formats takes in one frame. */
const FRAME_PLAINTEXT = 1024;

type Step = (bytes: Uint8Array) => Uint8Array;

export function legacyWire(inner: Wire, legacy: Legacy): Wire {
  const format = new FrameFormat({ prefix: legacy.format === "u32le" ? "u32le" : "u16be" });
  const frames = new FrameReader(inner, format);
  const [seal, open] = ciphers(legacy);
  return layer(inner, {
    async read(): Promise<Uint8Array | null> {
      for (let frame; (frame = await frames.read());) {
        const plaintext = open(frame);
        if (plaintext.length > 0) return plaintext;
      }
      return null;
    },
    write: (chunk) =>
      inner.write(
        concat(...pieces(chunk, FRAME_PLAINTEXT).map((piece) => format.encode(seal(piece)))),
      ),
  });
}

function ciphers(legacy: Legacy): [seal: Step, open: Step] {
  if (legacy.format === "plain") return [(bytes) => bytes, (bytes) => bytes];
  const [sealer, opener] = [legacy.send, legacy.receive]
    .map((prefix) => new StreamCipher({ aead: xchacha20poly1305, key: legacy.key, prefix }));
  return [
    (plaintext) => sealer.sealed(plaintext, false),
    (sealed) => opener.opened(sealed, false) ?? fail(),
  ];
}

function fail(): never {
  throw altered();
}
