import type { Peer, Peers } from "../../lib/tunnel/listener/peers.ts";
import type { PeerChanges } from "../report/events.ts";

/** Who came, who went, and whose name or rules are others now. */
export function changesBetween(old: Peers, now: Peers): PeerChanges {
  const labels = (peers: Peers, matches: (key: string) => boolean): string[] =>
    [...peers].filter(([key]) => matches(key)).map(([key, { name }]) => name ?? key);
  return {
    added: labels(now, (key) => !old.has(key)),
    removed: labels(old, (key) => !now.has(key)),
    changed: labels(now, (key) => old.has(key) && gist(old.get(key)!) !== gist(now.get(key)!)),
  };
}

function gist({ name, allow, allowListen }: Peer): string {
  const rules = [allow, allowListen].map((list) => list.map(({ text }) => text).sort());
  return JSON.stringify([name, rules]);
}
