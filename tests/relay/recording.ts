// What the ends say to a relay, with fixed randomness: hold with a key, reach, answer and observe.
import { ml_kem768 } from "npm:@noble/post-quantum@0.8/ml-kem.js";
import { holdName } from "../../lib/relay/hold.ts";
import { observe, reachName } from "../../lib/relay/reach.ts";
import { WireReader } from "../../lib/stream/reader.ts";
import { fromUtf8, noise, utf8 } from "../support/data.ts";
import { fixedRandomness } from "../support/recording.ts";
import { ID, NEVER } from "./support.ts";

const filled = (byte) => new Uint8Array(32).fill(byte);
export const RELAY_KEY = filled(1);
/** In the order in which they are dialled. */
export const CONNECTIONS = ["hold", "reach", "answer", "observe"];

/** A relay's handshake takes no entropy, and WebCrypto's ML-KEM draws its own. */
export function fixedRelayRandomness() {
  const randomness = fixedRandomness();
  const { subtle } = crypto;
  const importKey = subtle.importKey.bind(subtle);
  subtle.importKey = (format, data, name, _, uses) => importKey(format, data, name, true, uses);
  subtle.encapsulateBits = async (_, key) => {
    const publicKey = new Uint8Array(await subtle.exportKey("raw-public", key));
    const { cipherText, sharedSecret } = ml_kem768.encapsulate(publicKey, noise(32));
    return { ciphertext: cipherText, sharedKey: sharedSecret };
  };
  return {
    [Symbol.dispose]() {
      delete subtle.importKey;
      delete subtle.encapsulateBits;
      randomness[Symbol.dispose]();
    },
  };
}

/** Plays a listener and a connector on the wires that `dial` gives, and returns what they learnt. */
export async function playEnds(dial) {
  const relay = { address: "relay.example:9000", dial };
  const answered = Promise.withResolvers();
  const hold = holdName(relay, {
    name: "office",
    key: RELAY_KEY,
    owner: filled(2),
    instance: filled(3),
    id: ID,
    timeout: 60_000,
    keepalive: 600_000,
    onConnection: answered.resolve,
    onLost: answered.reject,
    onHeld() {},
  });
  try {
    await hold.first;
    const [{ wire, id }, answer] = await Promise.all([
      reachName(relay, "office", NEVER),
      answered.promise,
    ]);
    const heard = [await pass("ping", wire, answer), await pass("pong", answer, wire)];
    return { id, heard, source: await observe(await dial(), "office", NEVER) };
  } finally {
    await hold.close();
  }
}

async function pass(text, from, to) {
  await from.write(utf8(text));
  return fromUtf8(await new WireReader(to).exact(text.length));
}
