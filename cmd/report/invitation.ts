// The `connect` command that a listener prints around its one-time code.
import { type Address, formatAddress } from "../../lib/address/address.ts";
import { isUnspecified } from "../../lib/address/ip.ts";

/** The address by which another machine is most likely to reach this one. */
export function ownHost(): string {
  if (Deno.permissions.querySync({ name: "sys" }).state !== "granted") return "localhost";
  const usable = Deno.networkInterfaces()
    .filter(({ address }) => !/^(127\.|169\.254\.|fe80:|::1$)/.test(address));
  return (usable.find(({ family }) => family === "IPv4") ?? usable[0])?.address ?? "localhost";
}

export function invitation(code: string, bound: Address, host: string): string {
  const address = "host" in bound && isUnspecified(bound.host) ? { ...bound, host } : bound;
  const command = `CULVERT_CODE=${code} culvert connect ${shellWord(formatAddress(address))}`;
  return `On the other machine, run:\n\n    ${command}\n`;
}

function shellWord(text: string): string {
  return /^[\w:./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
