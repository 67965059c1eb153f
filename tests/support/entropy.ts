import { ml_kem768 } from "npm:@noble/post-quantum@0.8/ml-kem.js";
import { dhKey, kemKey } from "../../lib/crypto/key_exchange.ts";

/** Fixed values in place of a handshake's randomness. WebCrypto cannot encapsulate with those. */
export function fixedEntropy(ephemeral, kemSeed, kemMessage) {
  return {
    dhKey: () => dhKey(ephemeral),
    kemKey: () => kemKey(kemSeed),
    encapsulate(publicKey) {
      const { cipherText, sharedSecret } = ml_kem768.encapsulate(publicKey, kemMessage);
      return Promise.resolve({ ciphertext: cipherText, secret: sharedSecret });
    },
  };
}
