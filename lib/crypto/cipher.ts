/** An AEAD cipher with its key. `out` has exactly the length of the result. */
export interface Cipher {
  /** Writes the ciphertext and then the tag to `out`. */
  seal(nonce: Uint8Array, plaintext: Uint8Array, out: Uint8Array, ad?: Uint8Array): void;
  /** Writes the plaintext to `out`. Returns false for a bad tag, and `out` is then not used. */
  open(nonce: Uint8Array, sealed: Uint8Array, out: Uint8Array, ad?: Uint8Array): boolean;
}

/** An AEAD algorithm. Implement this to use STREAM with another one. Lengths are in bytes. */
export interface Aead {
  /** The length of a key. */
  readonly keyLength: number;
  /** The length of a nonce, STREAM's counter included. */
  readonly nonceLength: number;
  /** How much longer a sealed message is than its plaintext. */
  readonly tagLength: number;
  /** Prepares `key` for many messages. */
  withKey(key: Uint8Array): Cipher;
}

/** An implementation of ChaCha20-Poly1305 (RFC 8439). */
export interface Backend {
  readonly name: string;
  withKey(key: Uint8Array): Cipher;
}

export const TAG_LENGTH = 16;

type NobleAead = (key: Uint8Array, nonce: Uint8Array, ad?: Uint8Array) => {
  encrypt(plaintext: Uint8Array): Uint8Array;
  decrypt(sealed: Uint8Array): Uint8Array;
};

/** One of `@noble/ciphers`' algorithms as a Cipher. */
export function nobleCipher(algorithm: NobleAead, key: Uint8Array): Cipher {
  return {
    seal: (nonce, plaintext, out, ad) => out.set(algorithm(key, nonce, ad).encrypt(plaintext)),
    open(nonce, sealed, out, ad): boolean {
      try {
        out.set(algorithm(key, nonce, ad).decrypt(sealed));
        return true;
      } catch {
        return false;
      }
    },
  };
}
