import { formatKey } from "../../lib/crypto/keys.ts";
import { formatAddress, formatHostPort } from "../../lib/address/address.ts";
import { parseForward } from "../../lib/tunnel/connector/forward_spec.ts";
import { narrowPeers, parsePeers } from "../../lib/tunnel/listener/peers.ts";
import {
  allowsPath,
  bindable,
  dialable,
  parseAllow,
  parseAllowListen,
} from "../../lib/tunnel/listener/rules.ts";
import { assert, throwsAs } from "../support/assert.ts";
import { noise, utf8 } from "../support/data.ts";
import { fc, hosts, ports, property } from "../support/property.ts";

const read = (kind, text) =>
  parseForward(kind, text).map(({ listen, target }) =>
    [listen, target].filter(Boolean).map(formatAddress).join(" > ")
  );

property(
  "a forward reads back from its four fields",
  hosts,
  ports,
  hosts,
  ports,
  fc.constantFrom("", "/udp"),
  (bind, from, host, to, suffix) => {
    const [listen, target] = [
      formatHostPort({ host: bind, port: from }),
      formatHostPort({ host, port: to }),
    ];
    assert.deepEqual(read("remote", `${listen}:${target}${suffix}`), [
      `${listen}${suffix} > ${target}${suffix}`,
    ]);
  },
);

Deno.test("forwards read as ssh's do", () => {
  for (
    const [text, ...expected] of [
      ["80", "localhost:80"],
      ["0.0.0.0:80", "0.0.0.0:80"],
      ["*:80:db:81", "*:80 > db:81"],
      [":80:db:81", "*:80 > db:81"],
      ["80:/run/db", "localhost:80 > unix:/run/db"],
      ["[::1]:80:unix:db.sock", "[::1]:80 > unix:db.sock"],
      ["./here:db:81", "unix:./here > db:81"],
      ["unix:a:unix:b", "unix:a > unix:b"],
      ["80-81:db:90-91", "localhost:80 > db:90", "localhost:81 > db:91"],
    ]
  ) assert.deepEqual(read("local", text), expected);
  for (
    const [kind, text, pattern] of [
      ["remote", "80", /target is missing/],
      ["dynamic", "80:a:1", /takes no target/],
      ["local", "80:::1:81", /brackets/],
      ["local", "80:db:0", /port "0"/],
      ["local", "81-80:db:1", /backwards/],
      ["local", "53/udp", /\/udp needs/],
      ["local", "1-2000:db:1-2000", /limited to 1024/],
      ["local", "80:UNIX:81", /a host called "unix"/],
    ]
  ) throwsAs(() => parseForward(kind, text), "usage", pattern);
});

const NAMES = {
  "db": ["10.0.0.5"],
  "a.lan": ["10.0.0.6"],
  "mixed.example": ["127.0.0.1", "10.0.0.7"],
};
const reach = (rule, host, port = 80, kind = "tcp") =>
  dialable(
    [parseAllow(rule)],
    { kind, host, port },
    undefined,
    (name) => Promise.resolve(NAMES[name] ?? [name]),
  );

Deno.test("a name rule admits its name, and an address rule only the addresses in it", async () => {
  for (
    const [rule, host, expected] of [
      ["DB:80", "db", ["10.0.0.5"]],
      ["db:80", "10.0.0.5", []],
      ["*.lan:80-443", "a.lan", ["10.0.0.6"]],
      ["*.lan:*", "plan", []],
      ["*.lan:*", "lan", []],
      ["10.0.0.0/8:*", "mixed.example", ["10.0.0.7"]],
      ["0.0.0.0/8:*", "0.0.0.0", []],
      ["[fd00::]/8:*", "fd00::1", ["fd00::1"]],
      ["[::]/0:*", "10.0.0.1", []],
      ["*:*/udp", "db", []],
    ]
  ) assert.deepEqual(await reach(rule, host), expected, `${rule} ${host}`);
  assert.deepEqual(
    ["/a", "/a/../a", "/ab"].map((path) =>
      allowsPath([parseAllow("unix:/a"), parseAllow("*:*")], path)
    ),
    [true, false, false],
  );
});

property(
  "a rule admits exactly the ports of its range",
  ports,
  ports,
  ports,
  async (a, b, port) => {
    const [first, last] = [Math.min(a, b), Math.max(a, b)];
    for (const asked of [port, first - 1, first, last, last + 1]) {
      assert.equal(
        (await reach(`db:${first}-${last}`, "db", asked)).length,
        Number(asked >= first && asked <= last),
      );
    }
  },
);

Deno.test("a listening rule admits only its addresses and ports", async () => {
  const ways = async (rule, host, port) =>
    (await bindable([parseAllowListen(rule)], { kind: "tcp", host, port })).map(({ ips, port }) =>
      `${ips} ${port}`
    );
  assert.deepEqual(await ways("8080", "localhost", 8080), ["127.0.0.1,::1 8080"]);
  assert.deepEqual(await ways("8080", "", 8080), []);
  assert.deepEqual(await ways("0.0.0.0:8000-8001", "", 0), ["0.0.0.0 8000", "0.0.0.0 8001"]);
  assert.deepEqual(await ways("0.0.0.0:8000-8001", "0.0.0.0", 8002), []);
});

Deno.test("a bad rule is refused with the part that is wrong", () => {
  for (
    const [rule, pattern] of [["db:x", /port "x"/], ["10.1:80", /"10.1" is not an IP/], [
      "*.1.2:80",
      /not a name/,
    ], ["a*:1", /"a\*"/]]
  ) {
    throwsAs(() => parseAllow(rule), "usage", pattern);
  }
});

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

Deno.test("a name is looked up as its rule spells it, with or without the final dot", async () => {
  for (
    const [rules, host, expected] of [
      ["web:80", "web.", "web"],
      ["web.:80", "web", "web."],
      ["*.corp:80", "a.corp.", "a.corp"],
      ["*.corp.:80", "a.corp", "a.corp."],
      ["web:80 web.:80", "web.", "web."],
      ["*:80", "web.", "web."],
    ]
  ) {
    const target = { kind: "tcp", host, port: 80 };
    const asked = await dialable(
      rules.split(" ").map(parseAllow),
      target,
      undefined,
      (name) => [name],
    );
    assert.deepEqual(asked, [expected], `${rules} ${host}`);
  }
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
