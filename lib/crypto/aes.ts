import { gcm } from "npm:@noble/ciphers@2/aes.js";
import { type Aead, nobleCipher } from "./cipher.ts";

/** AES-256-GCM, in JavaScript: far slower than XChaCha20-Poly1305, and meant for other formats. */
export const aes256gcm: Aead = {
  keyLength: 32,
  nonceLength: 12,
  tagLength: 16,
  withKey: (key) => nobleCipher(gcm, key),
};
