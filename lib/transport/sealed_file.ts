// The format of `culvert pipe`: a header, and then the records of one direction of a connection.
import { sameBytes } from "../crypto/chacha.ts";
import { derive, sha256 } from "../crypto/hash.ts";
import { concat, randomBytes, utf8 } from "../stream/bytes.ts";
import { CulvertError } from "../stream/error.ts";
import { WireReader } from "../stream/reader.ts";
import type { Wire } from "../stream/wire.ts";
import { RecordWire } from "./records.ts";
import { announceLayers, followLayers, type Layers } from "./layers.ts";

const MAGIC = utf8("culvert");
const VERSION = 1;
const SALT_LENGTH = 32;
/** Tells a wrong key from altered data. */
const KEY_CHECK_LENGTH = 16;
/** Tells a damaged header from a wrong key. It has no key, and no part in security. */
const CHECKSUM_LENGTH = 4;
const HEADER_LENGTH = MAGIC.length + 1 + SALT_LENGTH + KEY_CHECK_LENGTH + CHECKSUM_LENGTH;

function keying(key: Uint8Array, salt: Uint8Array): { header: Uint8Array; secret: Uint8Array } {
  const output = derive(key, "culvert v1 pipe", 32 + KEY_CHECK_LENGTH, salt);
  const fields = concat(MAGIC, [VERSION], salt, output.subarray(32));
  return { header: concat(fields, checksum(fields)), secret: output.subarray(0, 32) };
}

function checksum(fields: Uint8Array): Uint8Array {
  return sha256(fields).subarray(0, CHECKSUM_LENGTH);
}

/** What is written to the result is sealed into `output`. */
export async function sealTo(output: Wire, key: Uint8Array, layers: Layers): Promise<Wire> {
  const { header, secret } = keying(key, randomBytes(SALT_LENGTH));
  await output.write(header);
  return await announceLayers(new RecordWire(output, { send: secret, receive: secret }), layers);
}

/** What is read from the result has been opened from `input`. */
export async function openFrom(input: Wire, key: Uint8Array): Promise<Wire> {
  const reader = new WireReader(input);
  const header = await reader.exact(HEADER_LENGTH).catch((error) => {
    if (error.kind !== "broken") throw error;
    throw new CulvertError("broken", "the input ends before its header does");
  });
  if (!sameBytes(header.subarray(0, MAGIC.length), MAGIC)) {
    throw new CulvertError("broken", "the input is not the output of `culvert pipe`");
  }
  const version = header[MAGIC.length];
  if (version !== VERSION) {
    throw new CulvertError(
      "broken",
      `the input has the unknown format version ${version}`,
      "it is damaged, or from a newer culvert",
    );
  }
  const [fields, sum] = [header.subarray(0, -CHECKSUM_LENGTH), header.subarray(-CHECKSUM_LENGTH)];
  if (!sameBytes(checksum(fields), sum)) throw new CulvertError("broken", "the header was altered");
  const expected = keying(key, fields.subarray(MAGIC.length + 1, -KEY_CHECK_LENGTH));
  if (!sameBytes(header, expected.header)) {
    throw new CulvertError("auth", "the input was encrypted with another key");
  }
  const { secret } = expected;
  return await followLayers(new RecordWire(reader.rest(), { send: secret, receive: secret }));
}
