// The netcat mode: one stream, joined to stdin and stdout.
import type { Target } from "../net/address.ts";
import type { ChannelWire } from "../session/channel.ts";
import type { Endpoint } from "../session/endpoint.ts";
import { Refusal } from "../session/frames.ts";
import { abortable } from "../stream/clock.ts";
import { ignore } from "../stream/error.ts";
import { outcome } from "../stream/queue.ts";
import { spliceWires } from "../stream/splice.ts";
import type { Wire } from "../stream/wire.ts";
import type { Acceptor } from "./acceptor.ts";
import { encodeRequest, streamRequest } from "./requests.ts";

export interface OneStream {
  session: Endpoint;
  channel: ChannelWire;
}

/** The connector's stream: to `target`, or to the default service. */
export function openOneStream(session: Endpoint, target?: Target): OneStream {
  declineOffers(session).catch(ignore);
  return { session, channel: session.channels.open(encodeRequest(streamRequest(target))) };
}

async function declineOffers(session: Endpoint): Promise<void> {
  for await (const channel of session.channels.offers) {
    channel.abort(new Refusal("denied", "there is no such forward"));
  }
}

/** The listener's stream: the first that any peer opens. From then on, it takes no other. */
export function awaitOneStream(acceptor: Acceptor): Promise<OneStream> {
  const first = outcome<OneStream>();
  let taken = false;
  acceptor.onGuest = async ({ session }) => {
    try {
      for await (const channel of session.channels.offers) {
        if (taken || Object(channel.metadata).type !== "service") {
          channel.abort(
            new Refusal("denied", "this listener has one stream, to its stdin and stdout"),
          );
          continue;
        }
        taken = true;
        channel.accept();
        acceptor.keepOnly(session);
        first.resolve({ session, channel });
      }
    } catch (error) {
      // The peer has been told that its stream failed, so we must fail too, unless it is back.
      if (!acceptor.guests.keys().some((other) => other.isOpen)) first.reject(error);
    }
  };
  return first.promise;
}

/** Resolves only if both directions arrived whole. Either way, it then says goodbye. */
export async function runOneStream(
  { session, channel }: OneStream,
  stdio: Wire,
  signal: AbortSignal,
): Promise<void> {
  try {
    await abortable(spliceWires(channel, stdio), signal);
  } catch (error) {
    channel.abort(error);
    await session.leave();
    throw error;
  }
  // Our confirmation may not have arrived yet, so this waits for a new link if it has to.
  await abortable(session.close(), signal);
}
