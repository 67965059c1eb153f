// What a client and a server do, made from a seed.
//
//   write N     all of N bytes, waiting for room; a failure ends only this step
//   offer N     as much of N bytes as there is room for now
//   read N      until N bytes have been read in all, or to the end if that comes first
//   drain       read to the end
//   notice N    wait until more than N bytes have come, or the end, and leave them unread
//   pause MS, half-close, close, reset
//   cut         the tunnel's link, on a route that has cuts
//
// No script can deadlock on a direct connection, however small its buffers. The steps of both
// programs are drawn in one order, in which a step waits only for what came before it; and one
// program, the `duplex` one, reads while its write has to wait.
import { chooser, KiB, MiB } from "../support/data.ts";

const WEIGHTS = {
  "write": 30,
  "offer": 3,
  "read": 16,
  "drain": 40,
  "notice": 10,
  "pause": 10,
  "half-close": 8,
  "close": 9,
  "reset": 6,
  "cut": 2,
};

/** Each program has habits of its own, which makes the extremes common: one that only resets, say. */
function habits({ pick }) {
  return Object.entries(WEIGHTS).flatMap(([action, weight]) => {
    const needed = action === "close" || action === "drain";
    return Array(weight * pick(needed ? [1, 1, 4] : [0, 1, 1, 4])).fill(action);
  });
}

function size({ random, below, pick }) {
  const dice = random();
  if (dice < 0.01) return MiB + below(7 * MiB);
  if (dice < 0.05) return below(MiB);
  // Around the sizes of reads, records and windows.
  if (dice < 0.12) return pick([8, 16, 32, 64, 128, 256]) * KiB + below(3) - 1;
  if (dice < 0.35) return below(64 * KiB);
  return dice < 0.4 ? below(2) : below(1000);
}

export function generate(seed) {
  const choose = chooser(seed);
  const { below, pick } = choose;
  const sides = [0, 1].map(() => ({ steps: [], written: 0, read: 0, ended: false, closed: false }));
  const actions = sides.map(() => habits(choose));
  open(sides, choose);
  while (!sides.every((side) => side.closed)) {
    const turn = below(2);
    const [me, peer] = [sides[turn], sides[1 - turn]];
    // Several steps in a row make programs that finish before the other has done anything.
    for (let run = 1 + below(3); run > 0 && !me.closed; run--) {
      const step = plan(pick(actions[turn]), me, peer, choose);
      if (step) me.steps.push(step);
    }
  }
  const duplex = below(2);
  const [client, server] = sides.map(({ steps }, i) => ({ steps, duplex: i === duplex }));
  return { client, server };
}

/** Some scripts start in ways that hold many races, and that chance alone would seldom give. */
function open(sides, choose) {
  const { random, below, pick } = choose;
  const [me, peer] = below(3) > 0 ? sides : sides.toReversed();
  const add = (side, ...actions) => {
    const other = side === me ? peer : me;
    for (const action of actions) side.steps.push(plan(action, side, other, choose));
  };
  const dice = random();
  // Gone in the first moments of the connection.
  if (dice < 0.16) return add(me, "write", pick(["reset", "reset", "close"]));
  if (dice > 0.18) return;
  // More than the kernel's buffers hold, to a peer that answers early or is slow to read.
  me.written = 6 * MiB + below(2 * MiB);
  me.steps.push(["write", me.written]);
  if (below(2) === 0) return add(peer, "notice", "write", "close");
  add(peer, "half-close");
  peer.steps.push(["pause", 100], ["read", peer.read = me.written]);
}

/** The step for `action`, unless it makes no sense now or could wait for ever. */
function plan(action, me, peer, choose) {
  const unread = peer.written - me.read;
  switch (action) {
    case "write":
    case "offer": {
      if (me.ended) return;
      const length = size(choose);
      if (action === "write") me.written += length;
      return [action, length];
    }
    case "read":
      if (unread <= 0) return;
      me.read += choose.pick([unread, 1 + choose.below(unread)]);
      return [action, me.read];
    case "drain":
      if (!peer.ended || me.read === Infinity) return;
      me.read = Infinity;
      return [action];
    case "notice":
      return unread > 0 ? [action, me.read] : undefined;
    case "pause":
      return [action, choose.pick([0, 1, 2, 5, 20, 60])];
    case "half-close":
      if (me.ended) return;
      me.ended = true;
      return [action];
    case "close":
    case "reset":
      // The last to leave reads to the end first, or there would be little to judge.
      if (peer.closed && me.read !== Infinity) return;
      me.ended = me.closed = true;
      return [action];
    case "cut":
      return [action];
  }
}

export function describe({ steps, duplex }) {
  return steps.map((step) => step.join(" ")).join(", ") + (duplex ? " (duplex)" : "");
}
