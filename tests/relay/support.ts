import { parseAddress } from "../../lib/address/address.ts";
import { dial } from "../../lib/carrier/dial.ts";
import { holdName } from "../../lib/relay/hold.ts";
import { reachName } from "../../lib/relay/reach.ts";
import { concat, fromUtf8, randomBytes, utf8 } from "../../lib/stream/bytes.ts";
import { spliceWires } from "../../lib/stream/splice.ts";

export const NEVER = new AbortController().signal;
export const ID = "00112233445566ff";

/** A relay process that has its address. */
export async function startRelay(world, args = ["--open"], at = "127.0.0.1:0") {
  const relay = world.culvert(["relay", "--json", at, ...args]);
  return Object.assign(relay, relayAt((await relay.event("listening")).address));
}

export function relayAt(address) {
  return { address, dial: (signal) => dial(parseAddress(address, "connect"), { signal }) };
}

/** Holds `name` until the world ends, and echoes. `log` has what it was told. */
export function hold(world, relay, name, options = {}) {
  const log = [];
  const held = holdName(relay, {
    name,
    owner: randomBytes(32),
    instance: randomBytes(32),
    id: ID,
    timeout: 30_000,
    keepalive: 10_000,
    onConnection: (wire) => spliceWires(wire, wire).catch(() => {}),
    onLost: (error) => log.push(error.message),
    onHeld: () => log.push("held"),
    ...options,
  });
  world.defer(() => held.close());
  return { ...held, log };
}

export async function readAll(wire) {
  const chunks = [];
  for (let chunk; (chunk = await wire.read());) chunks.push(new Uint8Array(chunk));
  return concat(...chunks);
}

/** What the holder of `name` sends back for `text` and a half-close. */
export async function echoed(relay, name, text = "hello") {
  const { wire } = await reachName(relay, name, NEVER);
  const [back] = await Promise.all([readAll(wire), wire.write(utf8(text)).then(() => wire.end())]);
  return fromUtf8(back);
}
