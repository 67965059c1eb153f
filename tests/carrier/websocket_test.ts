import { createHash } from "node:crypto";
import { parseAddress, withHeaders } from "../../lib/address/address.ts";
import { parseHeader } from "../../lib/address/headers.ts";
import { upgradeClient, upgradeServer } from "../../lib/carrier/websocket.ts";
import { Remasker } from "../../lib/carrier/websocket_mask.ts";
import { assert, assertBytes, throwsAs } from "../support/assert.ts";
import { concat, fromUtf8, noise, scriptedWire, split, utf8 } from "../support/data.ts";
import { fc, property, splits } from "../support/property.ts";

const GOOD = "Upgrade: WebSocket\r\nConnection: keep-alive, Upgrade\r\n";
const GUID = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";

/** A client whose request is answered with `before`, and then a 101 with `fields`. */
async function client(fields, { before = "", url = "ws://host/", headers = [] } = {}) {
  const inner = scriptedWire();
  inner.read = () => {
    const key = /Key: (\S+)/.exec(fromUtf8(inner.written[0]))[1];
    const accept = createHash("sha1").update(key + GUID).digest("base64");
    const head = `HTTP/1.1 101 OK\r\n${fields}Sec-WebSocket-Accept: ${accept}\r\n\r\n`;
    return Promise.resolve(utf8(before + head));
  };
  const address = withHeaders(parseAddress(url, "connect"), headers.map(parseHeader));
  return { wire: await upgradeClient(inner, address), written: inner.written };
}

function frame(payload, key) {
  const { length } = payload;
  const size = length < 126
    ? [length]
    : length < 65536
    ? [126, length >> 8, length & 255]
    : [127, 0, 0, 0, 0, 0, length >> 16, length >> 8 & 255, length & 255];
  if (!key) return concat([0x82], size, payload);
  size[0] |= 0x80;
  return concat([0x82], size, key, payload.map((byte, at) => byte ^ key[at % 4]));
}

const keys = fc.uint8Array({ minLength: 4, maxLength: 4 });
const lengths = fc.oneof(fc.nat(300), fc.constantFrom(0, 125, 126));

property(
  "frames get a new mask and keep their content, under any split",
  fc.array(fc.tuple(lengths, fc.option(keys)), { maxLength: 5 }),
  keys,
  splits,
  (frames, key, sizes) => {
    const encode = (choose) => concat(...frames.map(([n, old]) => frame(noise(n), choose(old))));
    const masks = new Remasker(() => key);
    const parts = split(encode((old) => old), sizes);
    for (const part of parts) masks.apply(part);
    assertBytes(concat(...parts), encode((old) => old && key));
  },
);

Deno.test("a client masks each frame with a new key, and leaves the caller's bytes alone", async () => {
  const { wire, written } = await client(GOOD);
  const data = noise(65536).slice();
  for (let count = 0; count < 4; count++) await wire.write(data);
  assertBytes(data, noise(65536));
  const used = written.slice(1).map((sent) => sent.subarray(10, 14));
  used.forEach((key, index) => assertBytes(written[index + 1], frame(data, key)));
  assert.equal(new Set(used.map(String)).size, 4);
});

Deno.test("a client takes only the answer that RFC 6455 describes", async () => {
  for (
    const [fields, fault] of [
      ["Connection: Upgrade\r\n", /no Upgrade/],
      ["Upgrade: h2c\r\nConnection: Upgrade\r\n", /no Upgrade/],
      ["Upgrade: websocket\r\n", /no Connection/],
      [`${GOOD}Sec-WebSocket-Accept: other\r\n`, /wrong key/],
      [`${GOOD}Sec-WebSocket-Extensions: permessage-deflate\r\n`, /an extension/],
      [`${GOOD}Sec-WebSocket-Protocol: chat\r\n`, /a subprotocol/],
    ]
  ) await assert.rejects(client(fields), fault);
  const headers = ["Sec-WebSocket-Protocol: a, chat"];
  await client(`${GOOD}Sec-WebSocket-Protocol: chat\r\n`, { headers });
  const hints = "HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n";
  await client(GOOD, { before: `HTTP/1.1 100 Continue\r\n\r\n${hints}` });
  await assert.rejects(client(GOOD, { before: hints.repeat(33) }), /more than 32 interim/);
});

Deno.test("a server reads fields as lists, and refuses what is no upgrade", async () => {
  const request = "GET /t HTTP/1.1\r\nHost: h\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n" +
    "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\r\n";
  for (
    const [from, to, answer] of [
      ["websocket", "websocket, h2c", / 101 /],
      ["websocket", "WebSocket\r\nUpgrade: h2c", / 101 /],
      [": Upgrade", ": keep-alive,\r\n upgrade", / 101 /],
      ["/t", "http://h/t?a", / 101 /],
      [": Upgrade", ": close", / 404 /],
      ["AA==", "", / 404 /],
      ["1.1", "1.0", / 404 /],
      ["Host: h\r\n", "", / 404 /],
      ["13", "8", / 426 .*Version: 13/s],
    ]
  ) {
    const wire = scriptedWire([utf8(request.replace(from, to))]);
    await upgradeServer(wire, "/t", new AbortController().signal).catch(() => {});
    assert.match(fromUtf8(wire.written[0]), answer, to);
  }
});

Deno.test("headers repeat, and replace Host and the address's credentials", async () => {
  const sent = async (options) => fromUtf8((await client(GOOD, options)).written[0]);
  const url = "ws://me:p%40ss%0D%0A@host/";
  assert.ok((await sent({ url })).includes(`\nAuthorization: Basic ${btoa("me:p@ss\r\n")}\r`));
  const request = await sent({ url, headers: ["host: front", "A:1", "A: 2", "authorization: x"] });
  assert.match(request, /\nhost: front\r\nA: 1\r\nA: 2\r\nauthorization: x\r\n\r\n$/);
  assert.doesNotMatch(request, /Host|Basic/);
});

Deno.test("a header cannot add another or change the upgrade, and no error repeats it", () => {
  const refused = (parse) => throwsAs(parse, "usage", /^(?!.*secret)/s);
  const breaks = ["\r\n", "\n", "\r", "\0", "\x85", "\u2028"].map((end) => `A: secret${end}B: c`);
  for (const text of [...breaks, "secret", "secret:", "a b: secret", "Content-Length: secret"]) {
    refused(() => parseHeader(text));
  }
  for (const text of ["ws://me:secret/@h", "ws:/me:secret@h", "me:secret@h:1", "secret:a@ws://h"]) {
    refused(() => parseAddress(text, "connect"));
  }
  refused(() => parseAddress("ws://me:secret@h", "listen"));
});
