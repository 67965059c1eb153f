import { ipRange } from "../address/ip.ts";
import { isOfFamily } from "./family.ts";
import { isGranted } from "./permissions.ts";

/** The addresses by which other machines may reach this one, IPv4 first. */
export function ownAddresses(): string[] {
  if (!isGranted("sys")) return [];
  return Deno.networkInterfaces()
    .sort((a, b) => a.family.localeCompare(b.family))
    .map(({ address }) => address)
    .filter((ip) => isOfFamily(ip) && !["loopback", "linkLocal"].includes(ipRange(ip)));
}
