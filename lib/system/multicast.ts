// Multicast DNS on every interface. Left to itself, the library sends by the default route alone,
// so each interface gets a socket of its own for each IP version.
import multicastDns from "npm:multicast-dns@7";
import { parseNetwork } from "../address/ip.ts";
import { ignore } from "../stream/error.ts";
import type { Packet } from "./discovery_records.ts";
import { isOfFamily } from "./family.ts";

/** Interfaces come and go with no event to say so. */
const RESCAN_MS = 2000;
/** Each is a descriptor, and decodes every packet. */
const MAX_SOCKETS = 64;
const GROUPS = { IPv4: "224.0.0.251", IPv6: "ff02::fb" };

interface Interface {
  name: string;
  family: keyof typeof GROUPS;
  /** Of both families. Link-local IPv6 is left out, since it cannot be dialled without a zone. */
  addresses: { address: string; cidr: string; family: string }[];
  /** These two change when an interface is made anew, which ends its memberships. */
  mac: string;
  index: number | undefined;
}

const isLinkLocal = (ip: string): boolean => /^fe[89ab].:/.test(ip);

function listInterfaces(): Interface[] {
  const all = process.getBuiltinModule("node:os").networkInterfaces();
  return (["IPv4", "IPv6"] as const).flatMap((family) =>
    Object.entries(all).flatMap(([name, entries = []]) => {
      const addresses = entries
        .flatMap(({ address, cidr, family }) =>
          cidr && isOfFamily(address) && !isLinkLocal(address) ? { address, cidr, family } : []
        );
      if (!addresses.some((entry) => entry.family === family)) return [];
      // Loopback carries no IPv6 multicast.
      if (family === "IPv6" && entries[0].internal) return [];
      const index = entries.find(({ scopeid }) => scopeid)?.scopeid;
      return { name, family, addresses, mac: entries[0].mac, index };
    })
  ).slice(0, MAX_SOCKETS);
}

function socketOptions({ name, family, addresses }: Interface): object {
  const ip = GROUPS[family];
  // Bound to the group, it hears no unicast: none from afar, and none meant for another responder.
  const bindsGroup = process.platform === "linux";
  if (family === "IPv6") {
    return { type: "udp6", ip, interface: `::%${name}`, bind: bindsGroup ? `${ip}%${name}` : "::" };
  }
  const { address } = addresses.find((entry) => entry.family === family)!;
  return { ip, interface: address, bind: bindsGroup ? ip : "0.0.0.0" };
}

export interface Link {
  /** This machine's addresses on it. */
  ips: string[];
  has(ip: string): boolean;
  send(type: "query" | "response", packet: Packet): Promise<void>;
  /** Fires when the link is given up. */
  closed: AbortSignal;
}

interface LinkUser {
  /** Sends the first packet. If this rejects, the link is tried again later. */
  start(): Promise<void>;
  onQuery?(packet: Packet): void;
  onResponse?(packet: Packet, source: string): void;
}

/** `stop` is also aborted from here, when the socket fails. */
async function openLink(
  on: Interface,
  use: (link: Link) => LinkUser,
  stop: AbortController,
): Promise<void> {
  const networks = on.addresses.map(({ cidr }) => parseNetwork(cidr));
  const has = (ip: string): boolean => networks.some((network) => network.has(ip));
  const socket = multicastDns(socketOptions(on));
  const bound = new Promise<void>((resolve, reject) => {
    // Before it is ready, a warning means that it could not join the group on this interface.
    socket.on("ready", resolve).on("error", reject).on("warning", reject);
  });
  stop.signal.addEventListener("abort", () => bound.catch(ignore).then(() => socket.destroy()));
  await bound;
  stop.signal.throwIfAborted();

  const user = use({
    ips: on.addresses.map(({ address }) => address),
    has,
    closed: stop.signal,
    send: (type, packet) =>
      new Promise<void>((resolve, reject) => {
        const method = type === "query" ? "query" : "respond";
        socket[method](packet, (error?: Error) => error ? reject(error) : resolve());
      }).catch((error) => {
        stop.abort();
        throw error;
      }),
  });
  socket.on("packet", (packet: Packet & { type: string }, { address }: { address: string }) => {
    // An IPv4 socket hears the packets of all interfaces, and only the source tells them apart.
    // An IPv6 one is bound to its interface, which matters since the runtime gives no zone here.
    const [source] = address.split("%");
    const isOurs = isLinkLocal(source) || has(source);
    if (!isOurs || stop.signal.aborted) return;
    if (packet.type === "query") user.onQuery?.(packet);
    else user.onResponse?.(packet, source);
  });
  await user.start();
}

/**
 * Calls `use` for each link, now and as they appear, until `signal` fires. Rejects if none of those
 * that are there now can be used, and goes on trying even then.
 */
export async function onEveryLink(
  signal: AbortSignal,
  use: (link: Link) => LinkUser,
): Promise<void> {
  if (signal.aborted) return;
  const open = new Map<string, AbortController>();

  async function scan(): Promise<void> {
    const present = new Map(listInterfaces().map((on) => [JSON.stringify(on), on]));
    for (const [key, stop] of open) if (!present.has(key)) stop.abort();
    const added = [...present].filter(([key]) => !open.has(key)).map(([key, on]) => {
      const stop = new AbortController();
      open.set(key, stop);
      stop.signal.addEventListener("abort", () => open.delete(key));
      const opened = openLink(on, use, stop);
      opened.catch(() => stop.abort());
      return opened;
    });
    await Promise.any(added)
      .catch(({ errors }) => Promise.reject(errors[0] ?? new Error("no interface is up")));
  }

  const timer = setInterval(() => scan().catch(ignore), RESCAN_MS);
  signal.addEventListener("abort", () => {
    clearInterval(timer);
    for (const stop of open.values()) stop.abort();
  });
  await scan();
}
