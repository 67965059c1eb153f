import { duplexPair, RpcPeer } from "../../lib/mod.ts";
import { MAX_OPEN_REQUESTS } from "../../lib/rpc/peer.ts";
import { toDuplex } from "../../lib/stream/duplex.ts";
import { wirePair } from "../../lib/stream/pair.ts";
import { WireReader } from "../../lib/stream/reader.ts";
import { assert, assertBytes, rejectsAs } from "../support/assert.ts";
import { concat, fromUtf8, hex, scriptedWire, split, utf8 } from "../support/data.ts";
import { bytes, fc, property, splits } from "../support/property.ts";

import { rpcFrame as frame } from "../support/rogue.ts";

const HELLO = "48656c6c6f20576f726c64";
const REQUEST = hex(`17000000 00000000 15000000 00000000 ${HELLO}`);
const RESPONSE = hex(`17000000 01000000 15000000 00000000 ${HELLO}`);
const ERROR = hex(
  "25000000 01000000 15000000 ffffffff 6661696c656420746f2070726f636573732072657175657374",
);
const NONE = new Uint8Array(0);

function byHand(options?) {
  const [wire, far] = wirePair();
  return { wire, reader: new WireReader(wire), peer: new RpcPeer(toDuplex(far), options) };
}

Deno.test("Fizyr's examples, as the responder", async () => {
  const { wire, reader, peer } = byHand();
  await wire.write(REQUEST);
  const request = await peer.next();
  request.respond(request.body);
  assertBytes(await reader.exact(RESPONSE.length), RESPONSE);
  await wire.write(REQUEST);
  (await peer.next()).fail("failed to process request");
  assertBytes(await reader.exact(ERROR.length), ERROR);
});

Deno.test("Fizyr's examples, as the requester", async () => {
  for (const answer of [RESPONSE, ERROR]) {
    const { wire, reader, peer } = byHand();
    const calls = Array.from({ length: 22 }, () => peer.request(0, utf8("Hello World")));
    assertBytes((await reader.exact(22 * REQUEST.length)).subarray(-REQUEST.length), REQUEST);
    await wire.write(answer);
    if (answer === ERROR) {
      await rejectsAs(calls[21].response, "refused", /^failed to process request$/);
    } else assert.equal(fromUtf8((await calls[21].response).body), "Hello World");
  }
});

Deno.test("both sides request at once, with updates both ways and stream messages", async () => {
  const [a, b] = duplexPair().map((end) => new RpcPeer(end));
  const calls = [a.request(1, utf8("a")), b.request(2, utf8("b"))];
  for (const [call, responder] of [[calls[0], b], [calls[1], a]]) {
    const request = await responder.next();
    await call.update(7, utf8("more"));
    for await (const update of request.updates) {
      await request.update(update.service + 1, update.body);
      request.respond(request.body);
    }
    assert.deepEqual(await Array.fromAsync(call.updates), [{ service: 8, body: utf8("more") }]);
  }
  assert.deepEqual(await Promise.all(calls.map(({ response }) => response)), [{
    service: 1,
    body: utf8("a"),
  }, { service: 2, body: utf8("b") }]);
  await a.send(-5, utf8("note"));
  assert.deepEqual(await b.next(), { kind: "stream", service: -5, body: utf8("note") });
  await a.close();
  assert.equal(await b.next(), null);
});

property(
  "any split gives the same messages",
  fc.array(fc.tuple(fc.integer(), bytes(500))),
  splits,
  async (messages, sizes) => {
    const encoded = concat(...messages.map(([service, body]) => frame(4, 0, service, body)));
    const received = await Array.fromAsync(
      new RpcPeer(toDuplex(scriptedWire(split(encoded, sizes)))),
    );
    assert.deepEqual(received.map(({ service, body }) => [service, body]), messages);
  },
);

Deno.test("a bad frame or a lost connection is a typed error, which fails every open call", async () => {
  for (
    const [input, kind, pattern] of [
      [hex("ffffff7f"), "protocol", /over the limit/],
      [hex("04000000 00000000"), "protocol", /shorter than its header/],
      [frame(5, 0, 0), "protocol", /type 5 is unknown/],
      [concat(frame(0, 3, 0), frame(0, 3, 0)), "protocol", /id 3 is open already/],
      [REQUEST.subarray(0, -1), "broken", /middle of a frame/],
      [frame(1, 99, 0), "broken", /closed the RPC connection/],
    ]
  ) {
    const { wire, peer } = byHand();
    const calls = [peer.request(1, NONE), peer.request(1, NONE)];
    await wire.write(input);
    await wire.end().catch(() => {});
    for (const { response } of calls) await rejectsAs(response, kind, pattern);
    await rejectsAs(peer.request(1, NONE).response, kind);
  }
});

Deno.test("a body over the limit fails its own call, and open requests are bounded", async () => {
  const [a, b] = duplexPair().map((end) => new RpcPeer(end, { maxBody: 30 }));
  await rejectsAs(a.request(1, new Uint8Array(31)).response, "usage", /over the limit/);
  const calls = Array.from({ length: MAX_OPEN_REQUESTS + 1 }, () => a.request(1, NONE));
  await rejectsAs(calls.at(-1).response, "refused", /too many open requests/);
  assert.deepEqual([a.snapshot().openCalls, b.snapshot().openRequests], [
    MAX_OPEN_REQUESTS,
    MAX_OPEN_REQUESTS,
  ]);
});

Deno.test("any buffer is a body, and what would arrive changed is refused", async () => {
  const [near, far] = duplexPair();
  await using client = new RpcPeer(near);
  await using server = new RpcPeer(far);
  await rejectsAs(client.request(1, "text").response, "usage", /Uint8Array/);
  for (const service of ["sum", 1.5, 2 ** 31]) {
    await rejectsAs(client.send(service, new Uint8Array(1)), "usage", /32-bit/);
  }
  for (const body of [Uint8Array.of(1, 2).buffer, Uint16Array.of(0x201)]) {
    await client.send(1, body);
    assert.deepEqual((await server.next()).body, Uint8Array.of(1, 2));
  }
});
