// Reaching the listener through an HTTP or SOCKS proxy. No message here holds the proxy's URL or
// repeats its answer to credentials, since either could put a password in a log.
import { concat, u16be, utf8 } from "../stream/bytes.ts";
import { usage, within } from "../stream/error.ts";
import { WireReader } from "../stream/reader.ts";
import { quote } from "../stream/text.ts";
import type { Wire } from "../stream/wire.ts";
import { formatHostPort, type HostPort, parseHost, parsePort } from "../address/address.ts";
import { encodeHead, readResponse } from "./http_head.ts";
import { canonicalIp, ipToBytes, parseNetwork } from "../address/ip.ts";
import { type Credentials, requestSocks } from "./socks.ts";

export interface Proxy extends HostPort {
  protocol: "http" | "socks5" | "socks4a";
  credentials?: Credentials;
}

const PROTOCOLS: Record<string, Proxy["protocol"] | undefined> = {
  "http:": "http",
  "socks5:": "socks5",
  "socks5h:": "socks5",
  "socks4a:": "socks4a",
};

export function parseProxy(text: string): Proxy {
  const url = URL.parse(text);
  const protocol = url && PROTOCOLS[url.protocol];
  // An unescaped `/`, `?` or `#` in a password would make part of it the host.
  if (!url || !protocol || url.pathname.length > 1 || url.search || url.hash) {
    throw usage(
      "the proxy is not an http:// or socks5:// URL",
      "write SCHEME://[USER:PASSWORD@]HOST:PORT, with %XX for special characters in the password",
    );
  }
  const [user, password] = [url.username, url.password].map(percentDecode);
  if (protocol === "socks5" && Math.max(user.length, password.length) > 255) {
    throw usage("a SOCKS5 user name or password is limited to 255 bytes");
  }
  return {
    protocol,
    host: parseHost(url.hostname, "connect"),
    port: parsePort(url.port || (protocol === "http" ? "80" : "1080"), "connect"),
    credentials: url.username || url.password ? { user, password } : undefined,
  };
}

/** A parsed URL is ASCII, so each character here is one byte. */
function percentDecode(text: string): Uint8Array {
  const binary = text.replace(
    /%([0-9a-f]{2})/gi,
    (_, hex) => String.fromCharCode(parseInt(hex, 16)),
  );
  return Uint8Array.from(binary, (char) => char.charCodeAt(0));
}

/** The proxy that HTTPS_PROXY, ALL_PROXY and NO_PROXY choose for `target`, in either case. */
export function proxyFromEnvironment(
  get: (name: string) => string | undefined,
  target: HostPort,
): Proxy | undefined {
  const value = (name: string): string => (get(name.toLowerCase()) || get(name) || "").trim();
  if (value("NO_PROXY").split(/[\s,]+/).some((entry) => exempts(entry.toLowerCase(), target))) {
    return;
  }
  const name = ["HTTPS_PROXY", "ALL_PROXY"].find(value);
  if (!name) return;
  return within(
    name,
    () => parseProxy(value(name).includes("://") ? value(name) : `http://${value(name)}`),
  );
}

function exempts(entry: string, { host, port }: HostPort): boolean {
  const [, pattern = entry, only] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
  if (pattern === "" || only && Number(only) !== port) return false;
  if (pattern === "*") return true;
  if (!canonicalIp(host)) return `.${host}`.endsWith(`.${pattern.replace(/^\*?\./, "")}`);
  try {
    return parseNetwork(pattern).has(host);
  } catch {
    return false;
  }
}

/** Turns a connection to `proxy` into one to `target`. */
export function throughProxy(wire: Wire, proxy: Proxy, target: HostPort): Promise<Wire> {
  const request = { http: requestConnect, socks5: requestSocks, socks4a: requestSocks4a };
  return request[proxy.protocol](wire, target, proxy.credentials);
}

async function requestConnect(
  wire: Wire,
  target: HostPort,
  credentials?: Credentials,
): Promise<Wire> {
  const authority = formatHostPort(target);
  const token = credentials && concat(credentials.user, utf8(":"), credentials.password).toBase64();
  await wire.write(encodeHead(`CONNECT ${authority} HTTP/1.1`, {
    Host: authority,
    "Proxy-Authorization": token && `Basic ${token}`,
  }));
  const reader = new WireReader(wire);
  const { status, line } = await readResponse(reader, Boolean(token));
  if (status >= 200 && status < 300) return reader.rest();
  if (status === 407) {
    throw new Error(`it ${token ? "rejected the" : "asks for"} credentials (407)`);
  }
  throw new Error(`it refused with ${token ? `status ${status}` : quote(line)}`);
}

/** Tor may name such a proxy. An address of 0.0.0.1 says that a name follows. */
async function requestSocks4a(
  wire: Wire,
  { host, port }: HostPort,
  credentials?: Credentials,
): Promise<Wire> {
  const ipv4 = canonicalIp(host) && !host.includes(":");
  const [address, name] = ipv4 ? [ipToBytes(host), []] : [[0, 0, 0, 1], utf8(`${host}\0`)];
  await wire.write(concat([4, 1], u16be(port), address, credentials?.user ?? [], [0], name));
  const reader = new WireReader(wire);
  const [version, code] = await reader.exact(8);
  if (version !== 0) throw new Error("its answer is not SOCKS4");
  if (code !== 90) throw new Error(`it refused with code ${code}`);
  return reader.rest();
}
