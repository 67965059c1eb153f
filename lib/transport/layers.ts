// What follows the Noise messages: the connector's first record, which proves that its hello was
// no replay and names the layers that it wants, and then those layers.
import { derive } from "../crypto/hash.ts";
import type { Handshake } from "../crypto/noise.ts";
import { concat } from "../stream/bytes.ts";
import { CulvertError } from "../stream/error.ts";
import type { Wire } from "../stream/wire.ts";
import { compressWire } from "./compress.ts";
import { padWire } from "./pad.ts";
import { RecordWire } from "./records.ts";

export interface Layers {
  compress?: boolean;
  pad?: boolean;
}

/** An authenticated connection. */
export interface Secured {
  wire: Wire;
  /** The peer's public key, as text. Holders of a shared key or a code have none. */
  peer?: string;
  /** The handshake hash: the same at both ends, and unique to this connection. */
  binding: Uint8Array;
  /** Known to the two ends of this connection alone. */
  secret: Uint8Array;
}

const COMPRESS = 1;
const PAD = 2;

export async function announceLayers(records: Wire, { compress, pad }: Layers): Promise<Wire> {
  const flags = (compress ? COMPRESS : 0) | (pad ? PAD : 0);
  await records.write(Uint8Array.of(flags));
  return withLayers(records, flags);
}

export async function followLayers(records: RecordWire): Promise<Wire> {
  // Until this is verified, the sender may be a stranger who has replayed a hello.
  const first = await records.readAtMost(1);
  if (first?.length !== 1 || first[0] > (COMPRESS | PAD)) {
    throw new CulvertError("protocol", "the stream asks for an unknown layer", "upgrade culvert");
  }
  return withLayers(records, first[0]);
}

function withLayers(records: Wire, flags: number): Wire {
  const padded = flags & PAD ? padWire(records) : records;
  return flags & COMPRESS ? compressWire(padded) : padded;
}

/** Turns a finished handshake into records over `carrier`. */
export function startRecords(carrier: Wire, handshake: Handshake): Secured & { wire: RecordWire } {
  const keys = handshake.finish();
  const inOrder = handshake.initiator ? [keys.send, keys.receive] : [keys.receive, keys.send];
  return {
    wire: new RecordWire(carrier, keys),
    binding: keys.hash,
    secret: derive(concat(...inOrder), "culvert v1 session"),
  };
}
