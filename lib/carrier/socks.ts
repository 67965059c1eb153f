// SOCKS5 (RFC 1928) and its password method (RFC 1929), as a server and as a client.
import { concat, fromUtf8, readU16be, u16be, utf8 } from "../stream/bytes.ts";
import { CulvertError } from "../stream/error.ts";
import { WireReader } from "../stream/reader.ts";
import type { Wire } from "../stream/wire.ts";
import { type HostPort, parseHost } from "../address/address.ts";
import { canonicalIp, ipFromBytes, ipToBytes } from "../address/ip.ts";

const VERSION = 5;
const CONNECT = 1;
const Method = { none: 0, password: 2, unacceptable: 255 } as const;
const AddressType = { ipv4: 1, name: 3, ipv6: 4 } as const;

export const Reply = {
  "succeeded": 0,
  "general failure": 1,
  "not allowed": 2,
  "network unreachable": 3,
  "host unreachable": 4,
  "connection refused": 5,
  "timed out": 6,
  "command not supported": 7,
  "address type not supported": 8,
} as const;

export interface Credentials {
  user: Uint8Array;
  password: Uint8Array;
}

export interface SocksRequest {
  target: HostPort;
  /** Any are accepted. Tor sends a transport's arguments in them. */
  credentials?: Credentials;
  /** What the client sends after its request. */
  wire: Wire;
}

export function encodeReply(code: number): Uint8Array {
  return Uint8Array.of(VERSION, code, 0, AddressType.ipv4, 0, 0, 0, 0, 0, 0);
}

/** Reads a client's request, and leaves the reply to the caller unless the request is bad. */
export async function acceptSocks(wire: Wire): Promise<SocksRequest> {
  const reader = new WireReader(wire);
  async function refuse(answer: Uint8Array, why: string): Promise<never> {
    await wire.write(answer);
    throw new CulvertError("protocol", `the SOCKS client ${why}`);
  }
  if (await reader.byte() !== VERSION) {
    throw new CulvertError("protocol", "the client does not speak SOCKS5");
  }
  const offered = await counted(reader);
  const method = [Method.password, Method.none].find((method) => offered.includes(method));
  if (method === undefined) {
    return await refuse(Uint8Array.of(VERSION, Method.unacceptable), "offers no known method");
  }
  await wire.write(Uint8Array.of(VERSION, method));
  let credentials: Credentials | undefined;
  if (method === Method.password) {
    await reader.byte();
    credentials = { user: await counted(reader), password: await counted(reader) };
    await wire.write(Uint8Array.of(1, 0));
  }
  const [version, command] = await reader.exact(3);
  const address = await readAddress(reader);
  if (!address) {
    return await refuse(
      encodeReply(Reply["address type not supported"]),
      "sent an unknown type of address",
    );
  }
  if (version !== VERSION || command !== CONNECT) {
    return await refuse(encodeReply(Reply["command not supported"]), "asks for more than CONNECT");
  }
  try {
    const host = parseHost(address.host, "connect");
    if (address.port > 0) {
      return { target: { host, port: address.port }, credentials, wire: reader.rest() };
    }
  } catch { /* Refused below. */ }
  return await refuse(encodeReply(Reply["host unreachable"]), "sent an invalid host or port");
}

/** Asks the proxy on `wire` for a connection. A name is left for the proxy to resolve. */
export async function requestSocks(
  wire: Wire,
  target: HostPort,
  credentials?: Credentials,
): Promise<Wire> {
  const reader = new WireReader(wire);
  const methods = credentials ? [Method.none, Method.password] : [Method.none];
  await wire.write(concat([VERSION, methods.length], methods));
  if (await reader.byte() !== VERSION) throw new Error("its answer is not SOCKS5");
  const method = await reader.byte();
  if (method === Method.password && credentials) {
    const { user, password } = credentials;
    await wire.write(concat([1, user.length], user, [password.length], password));
    if ((await reader.exact(2))[1] !== 0) throw new Error("it rejected the credentials");
  } else if (method !== Method.none) {
    throw new Error(credentials ? "it takes no method of ours" : "it asks for credentials");
  }
  await wire.write(concat([VERSION, CONNECT, 0], encodeAddress(target)));
  const [version, code] = await reader.exact(3);
  if (version === VERSION && code !== Reply.succeeded) {
    throw new Error(`it refused: ${Object.keys(Reply)[code] ?? `code ${code}`}`);
  }
  if (version !== VERSION || !await readAddress(reader)) {
    throw new Error("its answer is not SOCKS5");
  }
  return reader.rest();
}

async function counted(reader: WireReader): Promise<Uint8Array> {
  return await reader.exact(await reader.byte());
}

async function readAddress(reader: WireReader): Promise<HostPort | undefined> {
  const type = await reader.byte();
  let host: string;
  if (type === AddressType.name) host = fromUtf8(await counted(reader));
  else if (type === AddressType.ipv4) host = ipFromBytes(await reader.exact(4));
  else if (type === AddressType.ipv6) host = ipFromBytes(await reader.exact(16));
  else return;
  return { host, port: readU16be(await reader.exact(2)) };
}

function encodeAddress({ host, port }: HostPort): Uint8Array {
  if (!canonicalIp(host)) return concat([AddressType.name, host.length], utf8(host), u16be(port));
  const bytes = ipToBytes(host);
  return concat([bytes.length === 4 ? AddressType.ipv4 : AddressType.ipv6], bytes, u16be(port));
}
