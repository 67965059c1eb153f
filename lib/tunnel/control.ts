// The control socket: Fizyr RPC, where service 1 answers with the status as JSON.
import { formatAddress, parseUnix } from "../net/address.ts";
import { connect, serve, type Server } from "../net/api.ts";
import { RpcPeer } from "../rpc/peer.ts";
import type { Endpoint } from "../session/endpoint.ts";
import { snapshotOf } from "../session/snapshot.ts";
import { EMPTY, fromUtf8, MiB, utf8 } from "../stream/bytes.ts";
import { withDeadline } from "../stream/clock.ts";
import { asError, describe } from "../stream/error.ts";
import type { ForwardKind } from "./events.ts";
import { describeRequest } from "./requests.ts";

const STATUS_SERVICE = 1;
/** Room for the status of a full listener. */
const MAX_STATUS = 64 * MiB;

export interface SessionStatus {
  address: string;
  /** The peer's public key, and its name in the peers file. */
  peer: string | null;
  name: string | null;
  state: "connected" | "waiting";
  /** How often this session has been resumed. */
  reconnects: number;
  sent: number;
  received: number;
  /** In milliseconds. */
  roundTrip: number | null;
  streams: { id: number; target: string; sent: number; received: number }[];
}

export interface Status {
  version: 1;
  role: "listen" | "connect";
  addresses: string[];
  /** Links after the first: for a connector all of them, for a listener the resumptions. */
  reconnects: number;
  sessions: SessionStatus[];
  forwards: { kind: ForwardKind; listen: string; target: string | null; peer?: string }[];
}

export function sessionStatus(
  session: Endpoint,
  address: string,
  key?: string,
  name?: string,
): SessionStatus {
  const { channels, bytesSent, bytesReceived, roundTrip } = snapshotOf(session);
  return {
    address,
    peer: key ?? null,
    name: name !== key && name || null,
    state: session.isAttached ? "connected" : "waiting",
    reconnects: session.resumptions,
    sent: bytesSent,
    received: bytesReceived,
    roundTrip,
    streams: channels.filter(({ metadata }) => Object(metadata).type !== "listen").map(
      (channel) => {
        const { id, metadata, bytesSent: sent, bytesReceived: received } = channel;
        return { id, target: describeRequest(metadata), sent, received };
      },
    ),
  };
}

/** Only the owner of this process can connect. It needs the permission for `umask`. */
export async function serveControl(path: string, status: () => Status): Promise<Server> {
  // Set by the mask and not afterwards, so that there is no moment when others could connect.
  const mask = Deno.umask(0o177);
  try {
    return await serve(formatAddress(parseUnix(path)), async (connection) => {
      await using peer = new RpcPeer(connection, {
        maxBody: MAX_STATUS,
        signal: connection.signal,
      });
      for await (const message of peer) {
        if (message.kind !== "request") continue;
        try {
          if (message.service !== STATUS_SERVICE) {
            throw new Error(`unknown service ${message.service}`);
          }
          message.respond(utf8(JSON.stringify(status())));
        } catch (error) {
          message.fail(describe(error));
        }
      }
    });
  } finally {
    Deno.umask(mask);
  }
}

export function fetchStatus(path: string, timeout: number): Promise<Status> {
  return withDeadline({ timeout, what: path }, async (signal) => {
    const socket = await connect(formatAddress(parseUnix(path)), { signal });
    await using peer = new RpcPeer(socket, { maxBody: MAX_STATUS, signal });
    const { body } = await peer.request(STATUS_SERVICE, EMPTY).response;
    try {
      return JSON.parse(fromUtf8(body));
    } catch (error) {
      throw asError(error, "protocol", `${path} is not a control socket`);
    }
  });
}
