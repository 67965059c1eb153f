import { concat, u16be, utf8 } from "../stream/bytes.ts";
import { ipToBytes } from "../address/ip.ts";
import type { Incoming } from "./listen.ts";

const SIGNATURE = utf8("\r\n\r\n\0\r\nQUIT\n");
const V4_IN_V6 = [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 255, 255];

/** Version 2 of HAProxy's PROXY protocol. Without a route it says LOCAL: "no address is known". */
export function proxyHeader(route: Incoming["route"]): Uint8Array {
  if (!route) return concat(SIGNATURE, [0x20, 0x00], u16be(0));
  const { source, destination } = route;
  const ips = [ipToBytes(source.host), ipToBytes(destination.host)];
  const v4 = ips.every((ip) => ip.length === 4);
  const [from, to] = ips.map((ip) => v4 || ip.length === 16 ? ip : [...V4_IN_V6, ...ip]);
  const body = concat(from, to, u16be(source.port), u16be(destination.port));
  return concat(SIGNATURE, [0x21, v4 ? 0x11 : 0x21], u16be(body.length), body);
}
