// The listener's side of -R: the ports that it holds open for its peers.
import { formatAddress, type Target } from "../net/address.ts";
import { cannotListen } from "../net/listen.ts";
import type { ChannelWire } from "../session/channel.ts";
import { Refusal } from "../session/frames.ts";
import { sleep } from "../stream/clock.ts";
import { CulvertError, ignore } from "../stream/error.ts";
import type { Release } from "../stream/shares.ts";
import { drain, type Wire } from "../stream/wire.ts";
import { type Guest, labelOf } from "./acceptor.ts";
import type { Report } from "./events.ts";
import { encodeRequest } from "./requests.ts";
import { allowsBinding, allowsPath, bindable, type Rule } from "./rules.ts";
import { carry } from "./streams.ts";
import { openPort, type Port } from "./targets.ts";

/** Each costs a descriptor or two. One forward's range may be this long. */
const MAX_LEASES = 1024;
/** How long the holder of a port has to show that it is alive, when its own key asks for it. */
const PROBE_MS = 2000;

interface Lease {
  guest: Guest;
  channel: ChannelWire;
  port: Port;
}

export class Leases {
  readonly #held = new Set<Lease>();
  readonly #counts = new WeakMap<Guest, number>();
  readonly #rulesOf: (guest: Guest) => Rule[];
  readonly #report: Report;

  constructor(rulesOf: (guest: Guest) => Rule[], report: Report) {
    this.#rulesOf = rulesOf;
    this.#report = report;
  }

  list(): { address: Target; guest: Guest }[] {
    return Array.from(this.#held, ({ port, guest }) => ({ address: port.address, guest }));
  }

  /** Holds `address` open until `channel` ends. Throws a refusal if it cannot be opened. */
  async grant(guest: Guest, channel: ChannelWire, address: Target): Promise<void> {
    const count = (change: number): number =>
      this.#counts.set(guest, (this.#counts.get(guest) ?? 0) + change).get(guest)!;
    channel.dropUnreadOnReset();
    guest.quota.takeFor(channel, "streams");
    try {
      if (count(1) > MAX_LEASES) {
        throw new Refusal("declined", `a session may open ${MAX_LEASES} ports`);
      }
      const lease: Lease = {
        guest,
        channel,
        port: await this.#open(guest, channel, address, (wire) => this.#forward(lease, wire)),
      };
      this.#held.add(lease);
      const bound = formatAddress(lease.port.address);
      channel.accept({ address: bound });
      this.#report({
        event: "listening",
        address: bound,
        forward: "remote",
        peer: labelOf(guest),
      });
      this.#endIfRevoked(lease);
      await drain(channel).catch(ignore);
      this.#end(lease, new CulvertError("broken", "the forward has ended"));
    } finally {
      count(-1);
    }
  }

  /** Closes the ports that the rules no longer allow. */
  endRevoked(): void {
    for (const lease of this.#held) this.#endIfRevoked(lease);
  }

  async #open(
    guest: Guest,
    channel: ChannelWire,
    address: Target,
    onClient: (wire: Wire) => void,
  ): Promise<Port> {
    const rules = this.#rulesOf(guest);
    const name = formatAddress(address);
    const ways = address.kind === "unix"
      ? allowsPath(rules, address.path) ? [{ address, ips: [] }] : []
      : (await bindable(rules, address, guest.quota.holder)).map(({ ips, port }) => ({
        address: { ...address, port },
        ips,
      }));
    if (ways.length === 0) throw new Refusal("denied", `listening on ${name} is not allowed`);
    const sockets = Math.max(1, ...ways.map(({ ips }) => ips.length));
    guest.quota.takeFor(channel, "descriptors", sockets);
    await this.#reclaim(guest, address);
    let cause: unknown;
    for (const way of ways) {
      try {
        return await openPort(way.address, way.ips, onClient);
      } catch (error) {
        cause ??= error;
      }
    }
    throw new Refusal("unreachable", cannotListen(name, cause).message);
  }

  /** A peer that comes back gets its port from its old session, unless that is still alive. */
  async #reclaim(guest: Guest, address: Target): Promise<void> {
    const place = (at: Target): string => at.kind === "unix" ? at.path : `${at.port}/${at.kind}`;
    for (const lease of [...this.#held]) {
      const { session, key } = lease.guest;
      if (
        key !== guest.key || session === guest.session ||
        place(lease.port.address) !== place(address)
      ) continue;
      if (await session.answersWithin(PROBE_MS)) continue;
      this.#end(lease, new Refusal("declined", "a newer session has taken the port"));
      await sleep(0); // The runtime closes a listener on its next turn.
    }
  }

  #forward({ guest, channel: lease, port }: Lease, client: Wire): void {
    const taken: Release[] = [];
    const release = (): void => taken.forEach((give) => give());
    try {
      taken.push(guest.quota.take("streams"));
      if (port.address.kind !== "udp") taken.push(guest.quota.take("descriptors"));
      const channel = guest.session.channels.open(
        encodeRequest({ type: "forwarded", lease: lease.id }),
        "soon",
      );
      const target = `the remote forward ${formatAddress(port.address)}`;
      carry(
        channel,
        { peer: labelOf(guest), target, report: this.#report },
        () => client,
      ).then(release);
    } catch (error) {
      release();
      client.abort(error);
    }
  }

  #endIfRevoked(lease: Lease): void {
    const rules = this.#rulesOf(lease.guest);
    const { address } = lease.port;
    const allowed = address.kind === "unix"
      ? allowsPath(rules, address.path)
      : [address.port, 0].some((port) => allowsBinding(rules, address.kind, address.host, port));
    if (!allowed) {
      this.#end(
        lease,
        new Refusal("denied", `listening on ${formatAddress(address)} is no longer allowed`),
      );
    }
  }

  #end(lease: Lease, reason: CulvertError): void {
    this.#held.delete(lease);
    lease.port.close();
    lease.channel.abort(reason);
  }
}
