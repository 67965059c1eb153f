import { formatKey } from "../../../lib/crypto/keys.ts";
import { narrowPeers, parsePeers } from "../../../lib/tunnel/listener/peers.ts";
import { assert, throwsAs } from "../../support/assert.ts";
import { noise, utf8 } from "../../support/data.ts";

Deno.test("a peers file has names, rules and comments, and its errors name the line", () => {
  const [a, b] = [1, 2].map((seed) => formatKey("public", noise(32, seed)));
  const peers = parsePeers(
    utf8(
      `\ufeff# team\r\n\r\n${a.toUpperCase()}\tAl Ice Allow=db:1 # allow=*:*\r\n${b}\n${a} allow-listen=80`,
    ),
  );
  assert.deepEqual(
    [...peers].map((
      [key, { name, allow, allowListen }],
    ) => [key, name, allow.length, allowListen.length]),
    [[a, "Al Ice", 1, 1], [b, undefined, 0, 0]],
  );
  for (
    const [line, pattern] of [
      [`${a} alow=db:1`, /^line 2: "alow=db:1" is not/],
      [`${a} allow db:1`, /"allow" is not/],
      [`${a} ${b}`, /second key/],
      [`${a} allow=db`, /no port/],
      [formatKey("identity", noise(32)), /^line 2: it is a private identity/],
    ]
  ) throwsAs(() => parsePeers(utf8(`\n${line}`)), "usage", pattern);
});

Deno.test("a broken peers file only takes away, and only what it can be seen to lack", () => {
  const [a, b, c] = [1, 2, 3].map((seed) => formatKey("public", noise(32, seed)));
  const old = parsePeers(utf8(`${a} allow=x:1 allow=y:1 allow-listen=80\n${b}`));
  const left = (bytes) =>
    [...narrowPeers(old, bytes)].map(([key, { allow, allowListen }]) =>
      [key === a ? "a" : "b", ...[...allow, ...allowListen].map(({ text }) => text)].join(" ")
    );
  assert.deepEqual(left(utf8(`${a} allow=y:1 allow=z:1\n${c}\n?`)), ["a y:1"]);
  assert.deepEqual(left(utf8(`${a} allow=y:1\nx,${a.toUpperCase()}\n${b}`)), ["a x:1 y:1 80", "b"]);
  assert.deepEqual(left(utf8(`? # ${a}\n#${b}`)), []);
  assert.deepEqual(left(Uint8Array.of(...utf8(`${b} caf`), 0xe9)), ["b"]);
});
