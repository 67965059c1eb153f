import { acceptSocks, Reply } from "../../lib/carrier/socks.ts";
import { assert, assertBytes, rejectsAs } from "../support/assert.ts";
import { concat, hex, readAll, scriptedWire, split, utf8 } from "../support/data.ts";
import { bytes, fc, hosts, ports, property, splits } from "../support/property.ts";
import { scenario } from "../support/world.ts";

const [GRANTED, REJECTED] = ["005a 0000 00000000", "005b 0000 00000000"].map(hex);

property(
  "a SOCKS4 or SOCKS4a request is read under any split, and what follows it is kept",
  fc.oneof(
    fc.record({ ip: fc.ipV4().filter((ip) => !ip.startsWith("0.")) }),
    fc.record({ name: hosts }),
  ),
  ports,
  bytes(255).map((user) => user.filter(Boolean)),
  bytes(50),
  splits,
  async ({ ip, name }, port, user, early, sizes) => {
    const head = concat([4, 1, port >> 8, port & 255], (ip ?? "0.0.0.9").split(".").map(Number));
    const sent = concat(head, user, [0], name ? utf8(`${name}\0`) : [], early);
    const request = await acceptSocks(scriptedWire(split(sent, sizes)));
    assert.deepEqual(request.target, { host: ip ?? name, port });
    assertBytes(await readAll(request.wire), early);
    assertBytes(request.encodeReply(Reply.succeeded), GRANTED);
  },
);

Deno.test("a SOCKS4 request that cannot be served is rejected in SOCKS4", async () => {
  for (
    const [request, why] of [
      ["0402 0050 7f000001 00", /more than CONNECT/],
      ["0401 0000 7f000001 00", /invalid host or port/],
      ["0401 0050 00000001 00 0a00", /invalid host or port/],
      [`0401 0050 7f000001 ${"61".repeat(256)}`, /too long/],
    ]
  ) {
    const wire = scriptedWire([hex(request)]);
    await rejectsAs(acceptSocks(wire), "protocol", why);
    assertBytes(concat(...wire.written), REJECTED);
  }
});

scenario("curl goes through -D by SOCKS4 and SOCKS4a, within the rules", async (world) => {
  const web = world.backend(async (socket) => {
    await socket.read();
    await socket.exchange("HTTP/1.0 200 OK\r\n\r\nhello");
  });
  const { port } = await world.tunnel(["--allow", web.address], ["-D", "0"]);
  const curl = (flag, to) =>
    world.spawn(["curl", "-sS", "--noproxy", "", flag, `127.0.0.1:${port}`, `http://${to}/`]);
  assert.equal((await curl("--socks4", web.address).exits(0)).text, "hello");
  assert.equal((await curl("--socks4a", `localhost:${web.port}`).exits(0)).text, "hello");
  await curl("--socks4", world.backend().address).exits(97, /\(91\)/);
}, ["curl"]);
