// The masks of RFC 6455, section 5.3. `ws` applies them a byte at a time, which costs more than the
// cipher, but skips a mask of zero. So it sees only zero masks, and the real ones are applied here.

const KEY_LENGTH = 4;

/** Follows a stream of frames, and changes the key of each masked one. It judges nothing. */
export class Remasker {
  readonly #nextKey: () => Uint8Array;
  readonly #header = new Uint8Array(14);
  /** The old key XOR the new one. */
  readonly #change = new Uint8Array(KEY_LENGTH);
  #key: Uint8Array | undefined;
  #headerRead = 0;
  #payloadRead = 0;
  #payloadLength = 0;

  constructor(nextKey: () => Uint8Array) {
    this.#nextKey = nextKey;
  }

  /** Changes the next bytes of the stream in place. */
  apply(bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length;) {
      const length = Math.min(this.#payloadLength - this.#payloadRead, bytes.length - at);
      if (length === 0) {
        bytes[at] = this.#passHeaderByte(bytes[at]);
        at++;
        continue;
      }
      if (this.#key) xor(bytes.subarray(at, at + length), this.#change, this.#payloadRead);
      this.#payloadRead += length;
      at += length;
    }
  }

  #passHeaderByte(byte: number): number {
    const header = this.#header;
    const index = this.#headerRead++;
    header[index] = byte;
    if (index === 0) return byte;
    if (index === 1) this.#key = byte & 0x80 ? this.#nextKey() : undefined;
    const short = header[1] & 0x7f;
    const keyAt = short === 127 ? 10 : short === 126 ? 4 : 2;
    if (this.#headerRead === keyAt + (this.#key ? KEY_LENGTH : 0)) {
      this.#headerRead = this.#payloadRead = 0;
      this.#payloadLength = short < 126 ? short : 0;
      for (let at = 2; at < keyAt; at++) {
        this.#payloadLength = this.#payloadLength * 256 + header[at];
      }
    }
    if (!this.#key || index < keyAt) return byte;
    this.#change[index - keyAt] = byte ^ this.#key[index - keyAt];
    return this.#key[index - keyAt];
  }
}

const turnedKey = new Uint8Array(KEY_LENGTH);
const turnedWord = new Int32Array(turnedKey.buffer);

/** `phase` is how much of the payload came before `bytes`. */
function xor(bytes: Uint8Array, key: Uint8Array, phase: number): void {
  const unaligned = Math.min(-bytes.byteOffset & 3, bytes.length);
  const count = bytes.length - unaligned >> 4 << 2;
  for (let at = 0; at < unaligned; at++) bytes[at] ^= key[phase + at & 3];
  if (count > 0) {
    for (let at = 0; at < KEY_LENGTH; at++) turnedKey[at] = key[phase + unaligned + at & 3];
    xorWords(new Int32Array(bytes.buffer, bytes.byteOffset + unaligned, count), turnedWord[0]);
  }
  for (let at = unaligned + 4 * count; at < bytes.length; at++) bytes[at] ^= key[phase + at & 3];
}

function xorWords(words: Int32Array, key: number): void {
  for (let at = 0, end = words.length; at < end; at += 4) {
    words[at] ^= key;
    words[at + 1] ^= key;
    words[at + 2] ^= key;
    words[at + 3] ^= key;
  }
}
