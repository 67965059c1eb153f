// The flags by which two ends meet without an address.
import type { Address } from "../../lib/address/address.ts";
import { type Header, parseHeader } from "../../lib/address/headers.ts";
import { parseProxy, type Proxy, proxyFromEnvironment } from "../../lib/carrier/proxy.ts";
import { parseName } from "../../lib/relay/name.ts";
import { type CulvertError, usage, within } from "../../lib/stream/error.ts";
import { type Meeting, meetingAt } from "../../lib/tunnel/names/meeting.ts";
import { takeSecret } from "../keys/secrets.ts";
import { loadCarriers } from "./link.ts";
import { type Flags, forbid } from "./parse.ts";

export interface NamedMeeting extends Meeting {
  /** Without one, the name is the number of a code. */
  name?: string;
}

/** Undefined where the ends meet at an address. Call it before permissions are given up. */
export async function meetingOf(flags: Flags): Promise<NamedMeeting | undefined> {
  // First, since the rest of an unquoted header would be shown as a bad address.
  const headers = headersOf(flags);
  if (!flags.name && (flags.positionals.length > 0 || flags.legacy)) {
    return void forbid(flags, ["relay", "relay-key", "no-direct"], "with an address and no --name");
  }
  const name = flags.name && within("--name", () => parseName(flags.name!));
  const direct = !flags["no-direct"] && !flags.proxy;
  const meeting = within(
    flags.relay || !direct ? "--relay" : "CULVERT_RELAY",
    () =>
      meetingAt(
        flags.relay ?? relaysInEnvironment(),
        direct,
        (place) => ({ proxy: proxyOf(flags, place) }),
        headers,
      ),
  );
  checkHeadersAreSent(flags, meeting.relays.map(({ place }) => place));
  await loadCarriers(meeting.relays.map(({ place }) => place));
  if (direct) await import("../../lib/system/discovery.ts");
  return { ...meeting, name };
}

export function needsName(command: string, example: string): CulvertError {
  return usage(
    "the address is missing, and only a code that `culvert listen` made does without one",
    `for example: culvert ${command} ${example}, or culvert ${command} --name office`,
  );
}

export function proxyOf(flags: Flags, address: Address): Proxy | undefined {
  const { proxy } = flags;
  if (!proxy) return;
  if (!("host" in address)) {
    return proxy === "env" ? undefined : void forbid(flags, ["proxy"], "without a host to reach");
  }
  if (proxy === "env") return proxyFromEnvironment((name) => Deno.env.get(name), address);
  return within("--proxy", () => parseProxy(proxy));
}

export function headersOf({ header = [] }: Flags): Header[] {
  return within("--header", () => header.map(parseHeader));
}

export function checkHeadersAreSent(flags: Flags, places: Address[]): void {
  if (places.some(({ kind }) => kind === "ws" || kind === "wss")) return;
  forbid(flags, ["header"], "without a ws:// or wss:// address to reach");
}

function relaysInEnvironment(): string[] {
  const text = takeSecret("CULVERT_RELAY")?.trim() ?? "";
  return text.startsWith("exec:") ? [text] : text.split(/[\s,]+/).filter(Boolean);
}
