import { chacha20poly1305, hchacha } from "npm:@noble/ciphers@2/chacha.js";
import { equalBytes } from "npm:@noble/ciphers@2/utils.js";
import { KiB, utf8 } from "../stream/bytes.ts";
import { type Aead, type Backend, type Cipher, nobleCipher, TAG_LENGTH } from "./cipher.ts";
import { nodeBackend } from "./node_cipher.ts";
import { loadOpenssl } from "./openssl.ts";

/** Compares in constant time. */
export const sameBytes: (a: Uint8Array, b: Uint8Array) => boolean = equalBytes;

/** The reference, which the other back ends are tested against. */
export const nobleBackend: Backend = {
  name: "@noble/ciphers",
  withKey: (key) => nobleCipher(chacha20poly1305, key),
};

/** Below this, a call into `node:crypto` costs more than the cipher does in JavaScript. */
const SMALL_MESSAGE = KiB;

const portableBackend: Backend = {
  name: nodeBackend.name,
  withKey(key): Cipher {
    const small = nobleBackend.withKey(key);
    let large: Cipher | undefined;
    const pick = (input: Uint8Array): Cipher =>
      input.length < SMALL_MESSAGE ? small : large ??= nodeBackend.withKey(key);
    return {
      seal: (nonce, plaintext, out, ad) => pick(plaintext).seal(nonce, plaintext, out, ad),
      open: (nonce, sealed, out, ad) => pick(sealed).open(nonce, sealed, out, ad),
    };
  },
};

/** Chosen as this module loads, so that a program may then give up its permission for FFI. */
export const fastestBackend: Backend = loadOpenssl() ?? portableBackend;

/**
 * XChaCha20-Poly1305 on `backend` (draft-irtf-cfrg-xchacha-03, section 2.3). HChaCha20 runs only
 * when the first 16 bytes of the nonce change, which in STREAM is once for each key.
 */
export function xchachaOn(backend: Backend, key: Uint8Array): Cipher {
  const head = new Uint8Array(16);
  const shortNonce = new Uint8Array(new ArrayBuffer(12));
  let inner: Cipher | undefined;

  function prepare(nonce: Uint8Array): Cipher {
    if (nonce.length !== 24) throw new RangeError("an XChaCha nonce has 24 bytes");
    for (let i = 0; i < 16; i++) if (head[i] !== nonce[i]) inner = undefined;
    for (let i = 0; i < 8; i++) shortNonce[4 + i] = nonce[16 + i];
    if (inner) return inner;
    head.set(nonce.subarray(0, 16));
    const subkey = new Uint32Array(8);
    hchacha(words(utf8("expand 32-byte k")), words(key), words(head), subkey);
    return inner = backend.withKey(new Uint8Array(subkey.buffer));
  }
  return {
    seal: (nonce, plaintext, out, ad) => prepare(nonce).seal(shortNonce, plaintext, out, ad),
    open: (nonce, sealed, out, ad) => prepare(nonce).open(shortNonce, sealed, out, ad),
  };
}

function words(bytes: Uint8Array): Uint32Array {
  return new Uint32Array(new Uint8Array(bytes).buffer);
}

/** XChaCha20-Poly1305, on the system's OpenSSL where FFI is permitted, else on `node:crypto`. */
export const xchacha20poly1305: Aead = {
  keyLength: 32,
  nonceLength: 24,
  tagLength: TAG_LENGTH,
  withKey: (key) => xchachaOn(fastestBackend, key),
};
