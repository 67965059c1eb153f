// What a program may see. Two direct runs of one script differ, so runs are not compared with each
// other: each is held to what every direct connection guarantees, and so is the direct run.

/** The ways in which the record of `me` breaks the rule, given that of its `peer`. */
export function faults(me, peer) {
  // Nothing reset the connection: the peer left in good order, with all of ours read.
  const orderly = peer.closed === "fin" && peer.read === me.written && !me.writeFailed;
  // A reset leaves readable what the kernel already holds. A server that is never dialled has
  // seen all that it ever will.
  const sawAll = me.saw || me.at === "not connected";
  return Object.entries({
    "wrong bytes": me.wrongBytes,
    "a clean end with bytes missing": me.saw === "fin" && me.read < peer.written,
    "a clean end that the peer did not send": me.saw === "fin" &&
      (me.endTooEarly || peer.sent !== "fin"),
    "a reset while the peer was still there": me.failedTooEarly,
    "a reset after an orderly close": orderly && sawAll && me.saw !== "fin",
    "acknowledged bytes were lost": me.saw !== "fin" && sawAll && me.read < peer.acknowledged,
  }).filter(([, broken]) => broken).map(([name]) => name);
}
