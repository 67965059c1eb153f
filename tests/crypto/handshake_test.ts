import { nobleBackend } from "../../lib/crypto/chacha.ts";
import { startCpace } from "../../lib/crypto/cpace.ts";
import { sha256 } from "../../lib/crypto/hash.ts";
import { dhKey } from "../../lib/crypto/key_exchange.ts";
import { Handshake, IK_HFS, NN_PSK0_HFS } from "../../lib/crypto/noise.ts";
import { assert } from "../support/assert.ts";
import { hex } from "../support/data.ts";
import { fixedEntropy } from "../support/entropy.ts";
import { vectorTest } from "../support/needs.ts";

function sidesOf(vector, pattern) {
  const optional = (text) => text && hex(text);
  return Promise.all(["init", "resp"].map(async (side) =>
    new Handshake({
      pattern,
      initiator: side === "init",
      prologue: hex(vector[`${side}_prologue`] ?? vector.prologue),
      psk: optional(vector[`${side}_psks`]?.[0]),
      localStatic: vector[`${side}_static`] && await dhKey(hex(vector[`${side}_static`])),
      remoteStatic: optional(vector[`${side}_remote_static`]),
      entropy: fixedEntropy(
        hex(vector[`${side}_ephemeral`]),
        optional(vector.kem_keygen_seed_d_z),
        optional(vector.kem_encaps_m),
      ),
    })
  ));
}

for (const [short, hybrid] of Object.entries({ NNpsk0: NN_PSK0_HFS, IK: IK_HFS })) {
  vectorTest(
    `cacophony: ${short}, which is our pattern without its HFS tokens`,
    async (vectors) => {
      const name = `Noise_${short}_25519_ChaChaPoly_SHA256`;
      const vector = vectors.json("noise/cacophony.txt").vectors.find((v) =>
        v.protocol_name === name
      );
      const messages = hybrid.messages.map((tokens) =>
        tokens.filter((token) => !token.endsWith("1"))
      );
      const sides = await sidesOf(vector, { ...hybrid, name, messages });
      for (const [i, { payload, ciphertext }] of vector.messages.entries()) {
        if (i < messages.length) {
          assert.equal((await sides[i % 2].write(hex(payload))).toHex(), ciphertext);
          assert.equal((await sides[1 - i % 2].read(hex(ciphertext))).toHex(), payload);
          continue;
        }
        const [{ send, hash }, out] = [
          sides[i % 2].finish(),
          new Uint8Array(ciphertext.length / 2),
        ];
        nobleBackend.withKey(send).seal(
          new Uint8Array(12).with(4, (i >> 1) - 1),
          hex(payload),
          out,
        );
        assert.deepEqual([out.toHex(), hash.toHex()], [ciphertext, vector.handshake_hash]);
      }
    },
  );
}

vectorTest("the hybrid handshake: XXhfs with ML-KEM-768", async (vectors) => {
  const messages = [["e", "e1"], ["e", "ee", "ekem1", "s", "es"], ["s", "se"]];
  const all = vectors.json("derived/noise-xxhfs-mlkem768.json").vectors;
  for (const vector of all) {
    const sides = await sidesOf(vector, { name: vector.protocol_name, messages });
    const sent = [];
    for (let i = 0; i < 3; i++) await sides[1 - i % 2].read(sent[i] = await sides[i % 2].write());
    const { send, receive, hash } = sides[0].finish();
    assert.deepEqual(
      [sha256(sent[0]), sha256(sent[1]), sent[2], hash, send, receive].map((bytes) =>
        bytes.toHex()
      ),
      [
        vector.message1_sha256,
        vector.message2_sha256,
        vector.message3,
        vector.handshake_hash,
        vector.key_initiator_to_responder,
        vector.key_responder_to_initiator,
      ],
    );
  }
  assert.equal(all.length, 4);
});

vectorTest("CPace on ristretto255, and its invalid points", (vectors) => {
  const { G_Coffee25519: run, G_Coffee25519_points: points } = vectors.json(
    "cpace/testvectors.json",
  );
  const common = {
    password: hex(run.PRS),
    channelId: hex(run.CI),
    sessionId: hex(run.sid),
    associated: [hex(run.ADa), hex(run.ADb)],
  };
  const a = startCpace({ ...common, initiator: true, scalar: hex(run.ya) });
  const b = startCpace({ ...common, initiator: false, scalar: hex(run.yb) });
  assert.deepEqual(
    [a.share, b.share, a.finish(b.share), b.finish(a.share)],
    [run.Ya, run.Yb, run.ISK_IR, run.ISK_IR].map(hex),
  );
  for (const name of ["Invalid Y1", "Invalid Y2"]) assert.throws(() => a.finish(hex(points[name])));
});
