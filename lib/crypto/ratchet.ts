import { xchacha20poly1305 } from "./chacha.ts";
import { derive } from "./hash.ts";
import { StreamCipher, type StreamKey } from "./stream.ts";

/** A key seals about 32 GiB at most, and a later key tells nothing of an earlier one. */
export const RECORDS_PER_KEY = 65536;

/** The keying of one direction's records: a chain of STREAMs, of which only the last one ends. */
export class Ratchet implements StreamKey {
  readonly aead = xchacha20poly1305;
  key!: Uint8Array;
  prefix!: Uint8Array;
  #secret: Uint8Array;
  #cipher: StreamCipher;

  constructor(secret: Uint8Array) {
    this.#secret = secret;
    this.#cipher = this.#step();
  }

  /** The cipher for the next record. */
  get cipher(): StreamCipher {
    const spent = this.#cipher.counter >= RECORDS_PER_KEY && !this.#cipher.ended;
    return spent ? this.#cipher = this.#step() : this.#cipher;
  }

  #step(): StreamCipher {
    const output = derive(this.#secret, "culvert v1 records", 84);
    [this.key, this.prefix, this.#secret] = [
      output.slice(0, 32),
      output.slice(32, 52),
      output.slice(52),
    ];
    return new StreamCipher(this);
  }
}
