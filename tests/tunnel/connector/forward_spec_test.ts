import { formatAddress, formatHostPort } from "../../../lib/address/address.ts";
import { parseForward } from "../../../lib/tunnel/connector/forward_spec.ts";
import { assert, throwsAs } from "../../support/assert.ts";
import { fc, hosts, ports, property } from "../../support/property.ts";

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
      ["[localhost]:80:[10.0.0.1]:81", "localhost:80 > 10.0.0.1:81"],
      ["0:80:[DB]:81", "0.0.0.0:80 > db:81"],
      ["[/a:b]:/c\\:d", "unix:/a:b > unix:/c:d"],
      ["@a:unix:@b", "unix:@a > unix:@b"],
      ["80:unix:run/udp", "localhost:80 > unix:run/udp"],
      ["80:[fe80::01%25br-lan.2]:81", "localhost:80 > [fe80::1%br-lan.2]:81"],
      ["80:Bücher.example:81", "localhost:80 > xn--bcher-kva.example:81"],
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
