import { KiB, pieces, readU32, writeU32 } from "../stream/bytes.ts";
import { CulvertError } from "../stream/error.ts";
import { FrameFormat, FrameReader } from "../stream/framing.ts";
import { Loan } from "../stream/pool.ts";
import { layer, type Wire } from "../stream/wire.ts";

/** Every write to the layer below, and so every record, has one of these sizes. */
export const PADDED_SIZES = [256, KiB, 4 * KiB, 16 * KiB, 64 * KiB];

const LARGEST = PADDED_SIZES.at(-1)!;
/** The frame's length, then the length of the data in it. */
const HEADER = 8;
const FORMAT = new FrameFormat({ maxLength: LARGEST });

export function padWire(inner: Wire): Wire {
  const frames = new FrameReader(inner, FORMAT);
  const loan = new Loan();
  return layer(inner, {
    async read(): Promise<Uint8Array | null> {
      const frame = await frames.read();
      if (!frame) return null;
      const length = readU32(frame, 0);
      if (length === 0 || 4 + length > frame.length) {
        throw new CulvertError("protocol", "a padded frame has an impossible length");
      }
      return frame.subarray(4, 4 + length);
    },
    async write(chunk): Promise<void> {
      for (const piece of pieces(chunk, LARGEST - HEADER)) {
        const frame = loan.renew(PADDED_SIZES.find((size) => size >= HEADER + piece.length)!);
        FORMAT.writeLength(frame);
        writeU32(frame, 4, piece.length);
        frame.set(piece, HEADER);
        frame.fill(0, HEADER + piece.length);
        await inner.write(frame);
      }
      loan.end();
    },
  });
}
