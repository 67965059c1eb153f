import { parseProxy, proxyFromEnvironment } from "../../lib/carrier/proxy.ts";
import { assert, throwsAs } from "../support/assert.ts";
import { fromUtf8 } from "../support/data.ts";
import { fc, property } from "../support/property.ts";

Deno.test("a proxy is written as for curl", () => {
  for (
    const [text, meaning] of [
      ["host:3128", "http host 3128"],
      ["host:80", "http host 80"],
      ["host", "http host 1080"],
      ["me:p@ss@[::1]:3128/", "http ::1 3128"],
      ["http://host", "http host 80"],
      ["HTTPS://Host/path", "https host 443"],
      ["socks4://host:", "socks4 host 1080"],
      ["http://bücher.test:1", "http xn--bcher-kva.test 1"],
    ]
  ) {
    const { protocol, host, port } = parseProxy(text);
    assert.equal(`${protocol} ${host} ${port}`, meaning);
  }
  for (const text of ["ftp://me:secret@h", "me:secret", "me:1/secret@h", "http://me:secret@"]) {
    throwsAs(() => parseProxy(text), "usage", /^the proxy is not(?!.*secret)/);
  }
});

property(
  "a password from tor is passed on as it is, and an escaped one is decoded",
  fc.oneof(
    fc.string({ unit: "grapheme" }),
    fc.string(),
    fc.constantFrom("p%41ss", "ab/cd", "a@b:#?"),
  ),
  (password) => {
    for (
      const [form, text] of [["verbatim", password], ["escaped", encodeURIComponent(password)]]
    ) {
      const { host, port, credentials } = parseProxy(`http://me:${text}@[::1]:80`, form);
      assert.deepEqual([host, port, fromUtf8(credentials.password)], ["::1", 80, password]);
    }
  },
);

Deno.test("NO_PROXY ignores a final dot, and http_proxy serves ws:// alone", () => {
  const chosen = (env, host, kind?) =>
    proxyFromEnvironment((name) => env[name], { kind, host, port: 1 })?.host;
  for (const [entry, host] of [["localhost.", "localhost"], [".lan", "a.lan."], ["::1", "::1"]]) {
    assert.equal(chosen({ ALL_PROXY: "p:1", NO_PROXY: entry }, host), undefined);
  }
  assert.equal(chosen({ ALL_PROXY: "p:1", NO_PROXY: "." }, "a."), "p");
  assert.equal(chosen({ http_proxy: "p:1" }, "a", "ws"), "p");
  assert.equal(chosen({ http_proxy: "p:1" }, "a", "tcp"), undefined);
  assert.equal(chosen({ HTTP_PROXY: "p:1" }, "a", "ws"), undefined);
});
