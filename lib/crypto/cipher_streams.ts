import { EMPTY } from "../stream/bytes.ts";
import { altered, StreamCipher, type StreamKey, truncated } from "./stream.ts";

/** The keying of a STREAM, and how it ends. */
export interface CipherStreamOptions extends StreamKey {
  /**
   * Set to false for a format that never marks its last chunk. A stream that is cut between
   * chunks then looks complete.
   */
  lastChunk?: boolean;
}

/**
 * Seals each chunk that is not empty, and ends with an empty chunk marked as the last. The output
 * has no lengths: follow it with a `FrameEncoderStream`.
 *
 * ```ts
 * import * as culvert from "../mod.ts";
 *
 * const random = (length: number) => crypto.getRandomValues(new Uint8Array(length));
 * const keying = { aead: culvert.xchacha20poly1305, key: random(32), prefix: random(20) };
 * const text = new Blob(["hello"]).stream()
 *   .pipeThrough(new culvert.EncryptStream(keying))
 *   .pipeThrough(new culvert.FrameEncoderStream())
 *   .pipeThrough(new culvert.FrameDecoderStream())
 *   .pipeThrough(new culvert.DecryptStream(keying));
 * console.log(await new Response(text).text()); // hello
 * ```
 */
export class EncryptStream extends TransformStream<Uint8Array, Uint8Array> {
  /** Makes an encryptor for one stream. */
  constructor(options: CipherStreamOptions) {
    const cipher = new StreamCipher(options);
    super({
      transform(chunk, output): void {
        if (chunk.length > 0) output.enqueue(cipher.sealed(chunk, false));
      },
      flush(output): void {
        if (options.lastChunk !== false) output.enqueue(cipher.sealed(EMPTY, true));
      },
    });
  }
}

/**
 * Opens sealed chunks, one for each chunk written to it. The last may hold data. An altered,
 * moved, missing or extra chunk is a `broken` error, and only authentic bytes come out before it.
 */
export class DecryptStream extends TransformStream<Uint8Array, Uint8Array> {
  /** Makes a decryptor for one stream. */
  constructor(options: CipherStreamOptions) {
    const cipher = new StreamCipher(options);
    super({
      transform(sealed, output): void {
        const chunk = cipher.opened(sealed, false) ?? cipher.opened(sealed, true);
        if (!chunk) throw altered();
        if (chunk.length > 0) output.enqueue(chunk);
      },
      flush(): void {
        if (options.lastChunk !== false && !cipher.ended) throw truncated();
      },
    });
  }
}
