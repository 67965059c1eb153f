import {
  formatMethodArguments,
  parseClientArguments,
  parseServerOptions,
  quoteValue,
} from "../../lib/tor/arguments.ts";
import { cookieHash, enterExtendedPort, parseCookie } from "../../lib/tor/or_port.ts";
import { wirePair } from "../../lib/stream/pair.ts";
import { WireReader } from "../../lib/stream/reader.ts";
import { assert, assertBytes, throwsAs } from "../support/assert.ts";
import { concat, hex, noise, readAll, scriptedWire, utf8 } from "../support/data.ts";
import { fc, property } from "../support/property.ts";

const awkward = (...chars) =>
  fc.string({ unit: fc.constantFrom("a", ";", ":", "\\", ",", " ", ...chars) });
const pairs = fc.dictionary(awkward().map((key) => `k${key}`), awkward("="));

property("arguments and options read back as tor escapes them", pairs, (args) => {
  const escaped = (special) =>
    Object.entries(args).map((pair) => pair.join("=").replace(special, "\\$&"));
  const expected = new Map(Object.entries(args));
  assert.deepEqual(parseClientArguments(escaped(/[;\\]/g).join(";")), expected);
  const options = ["other:x=y", ...escaped(/[:;\\]/g).map((pair) => `culvert:${pair}`)];
  assert.deepEqual(parseServerOptions(options.join(";"), "culvert"), expected);
});

Deno.test("malformed arguments are refused, and what we print is escaped", () => {
  for (const text of ["=a", "a", "a=b;", "a=b\\"]) {
    throwsAs(() => parseClientArguments(text), "usage");
  }
  assert.equal(formatMethodArguments({ a: "b=,\\", c: "d" }), "a=b\\=\\,\\\\,c=d");
  assert.equal(quoteValue('é"\n'), '"\\xc3\\xa9\\"\\x0a"');
});

const COUNTING = Uint8Array.from({ length: 96 }, (_, i) => i);
const COOKIE = COUNTING.subarray(0, 32);

Deno.test("the Extended ORPort's hashes", () => {
  const hash = (direction) => cookieHash(COOKIE, direction, COUNTING.subarray(32)).toHex();
  assert.equal(
    hash("server-to-client"),
    "67cb22838690cf4c49434d4ea3164fbdcc936e46fd90ee62f511639a8456d133",
  );
  assert.equal(
    hash("client-to-server"),
    "4becde5c2fe8a9fed908d74f79be128d73abfbf82c009d3bdc17b4bc02740d58",
  );
  assert.throws(() => parseCookie(noise(64)), /not an Extended ORPort cookie/);
});

Deno.test("the Extended ORPort is told the client's address, after it has proved the cookie", async () => {
  const [ours, tor] = wirePair();
  const entering = enterExtendedPort(ours, COOKIE, "culvert", "1.2.3.4:5");
  const reader = new WireReader(tor);
  await tor.write(hex("0100"));
  const nonces = concat((await reader.exact(33)).subarray(1), noise(32));
  await tor.write(concat(cookieHash(COOKIE, "server-to-client", nonces), noise(32), [1]));
  const commands = concat(
    hex("00010009"),
    utf8("1.2.3.4:5"),
    hex("00020007"),
    utf8("culvert"),
    hex("00000000"),
  );
  assertBytes(
    await reader.exact(32 + commands.length),
    concat(cookieHash(COOKIE, "client-to-server", nonces), commands),
  );
  await tor.write(hex("77770001ff 10000000 aa"));
  await tor.end();
  assertBytes(await readAll(await entering), hex("aa"));

  const impostor = scriptedWire([hex("0100"), noise(65)]);
  await assert.rejects(
    enterExtendedPort(impostor, COOKIE, "culvert", "1.2.3.4:5"),
    /does not know the cookie/,
  );
  assert.equal(impostor.written.length, 1);
});
