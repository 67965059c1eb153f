// What key_exchange.ts falls back to. Loading it takes 35 ms, so that is done only at need.
import { x25519 } from "npm:@noble/curves@2/ed25519.js";
import { ml_kem768 } from "npm:@noble/post-quantum@0.8/ml-kem.js";

export function dhKey(secret: Uint8Array) {
  return {
    publicKey: x25519.getPublicKey(secret),
    agree: (remote: Uint8Array) => later(() => x25519.getSharedSecret(secret, remote)),
  };
}

export function kemKey(seed: Uint8Array) {
  const { publicKey, secretKey } = ml_kem768.keygen(seed);
  return {
    publicKey,
    decapsulate: (sealed: Uint8Array) => later(() => ml_kem768.decapsulate(sealed, secretKey)),
  };
}

export function encapsulate(publicKey: Uint8Array) {
  const { cipherText, sharedSecret } = ml_kem768.encapsulate(publicKey);
  return { ciphertext: cipherText, secret: sharedSecret };
}

/** Rejects where `work` throws, as WebCrypto does. */
function later(work: () => Uint8Array): Promise<Uint8Array> {
  return Promise.resolve().then(work);
}
