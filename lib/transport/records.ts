import { xchacha20poly1305 } from "../crypto/chacha.ts";
import { TAG_LENGTH } from "../crypto/cipher.ts";
import { derive } from "../crypto/hash.ts";
import { altered, StreamCipher, truncated } from "../crypto/stream.ts";
import { EMPTY, KiB, pieces } from "../stream/bytes.ts";
import { asError, type CulvertError } from "../stream/error.ts";
import { FrameFormat, FrameReader } from "../stream/framing.ts";
import { Loan, MAX_CHUNK, recycle, take } from "../stream/pool.ts";
import type { Traits, Wire } from "../stream/wire.ts";

/** The most plaintext in a record: a full chunk, and the headers of the layers above. */
export const MAX_RECORD = MAX_CHUNK + KiB;
/** A key seals about 32 GiB at most, and a later key tells nothing of an earlier one. */
export const RECORDS_PER_KEY = 65536;

const FRAMING = { prefix: "u32le", maxLength: MAX_RECORD + TAG_LENGTH } as const;
const FORMAT = new FrameFormat(FRAMING);

/** The chain of keys for one direction. */
class Ratchet {
  #secret: Uint8Array;
  #cipher: StreamCipher | undefined;

  constructor(secret: Uint8Array) {
    this.#secret = secret;
  }

  /** The cipher for the next record. */
  get cipher(): StreamCipher {
    if (this.#cipher && (this.#cipher.counter < RECORDS_PER_KEY || this.#cipher.ended)) {
      return this.#cipher;
    }
    const output = derive(this.#secret, "culvert v1 records", 84);
    this.#secret = output.slice(52);
    const [key, prefix] = [output.subarray(0, 32), output.subarray(32, 52)];
    return this.#cipher = new StreamCipher({ aead: xchacha20poly1305, key, prefix });
  }
}

/** Encrypted records over `inner`. Each write that fits makes one record. */
export class RecordWire implements Wire {
  readonly traits: Traits;
  readonly #inner: Wire;
  readonly #incoming = new FrameFormat(FRAMING);
  readonly #frames: FrameReader;
  readonly #sending: Ratchet;
  readonly #receiving: Ratchet;
  readonly #loan = new Loan();
  #failure: CulvertError | undefined;

  constructor(inner: Wire, secrets: { send: Uint8Array; receive: Uint8Array }) {
    this.#inner = inner;
    this.#frames = new FrameReader(inner, this.#incoming);
    this.#sending = new Ratchet(secrets.send);
    this.#receiving = new Ratchet(secrets.receive);
    this.traits = { bytesIn: inner.traits?.bytesIn ?? (() => this.#frames.bytesIn) };
  }

  async read(): Promise<Uint8Array | null> {
    if (this.#failure) throw this.#failure;
    this.#loan.end();
    const { cipher } = this.#receiving;
    if (cipher.ended) return null;
    try {
      const sealed = await this.#frames.read();
      if (!sealed) throw truncated();
      const last = sealed.length <= TAG_LENGTH;
      const plaintext = last ? EMPTY : this.#loan.renew(sealed.length - TAG_LENGTH);
      if (!cipher.open(sealed, plaintext, last)) throw altered();
      if (!last) return plaintext;
      await this.#frames.expectEnd();
      this.#inner.receipts?.confirm();
      return null;
    } catch (error) {
      this.abort(error);
      throw this.#failure;
    }
  }

  /** As `read`, but a record of more than `limit` bytes fails at its length, and is never held. */
  readAtMost(limit: number): Promise<Uint8Array | null> {
    this.#incoming.maxLength = limit + TAG_LENGTH;
    return this.read().finally(() => this.#incoming.maxLength = FRAMING.maxLength);
  }

  async write(chunk: Uint8Array): Promise<void> {
    for (const piece of pieces(chunk, MAX_RECORD)) await this.#send(piece, false);
  }

  async end(): Promise<void> {
    await this.#send(EMPTY, true);
    await this.#inner.end();
  }

  abort(reason: unknown): void {
    this.#failure ??= asError(reason, "broken");
    this.#inner.abort(reason);
  }

  async #send(plaintext: Uint8Array, last: boolean): Promise<void> {
    if (this.#failure) throw this.#failure;
    const length = FORMAT.prefixLength + plaintext.length + TAG_LENGTH;
    const buffer = take(length);
    const frame = buffer.subarray(0, length);
    FORMAT.writeLength(frame);
    this.#sending.cipher.seal(plaintext, frame.subarray(FORMAT.prefixLength), last);
    await this.#inner.write(frame);
    recycle(buffer);
  }
}
