import { formatAddress, parseAddress } from "../../address/address.ts";
import { parseNetwork } from "../../address/ip.ts";
import type { Server } from "../../carrier/serve.ts";
import type { ChannelWire } from "../../session/channel.ts";
import { Refusal } from "../../session/frames.ts";
import { succeedsWithin } from "../../stream/clock.ts";
import { CulvertError, ignore, usage } from "../../stream/error.ts";
import { listenerAuth } from "../credentials.ts";
import { LISTENER_RESUME, parseEach, readOptions, type TunnelOptions } from "../options.ts";
import { type IncomingStream, runHandler } from "./handler.ts";
import { type Guest, Listener } from "./listener.ts";
import { parseAllow, parseAllowListen } from "./rules.ts";
import { Services } from "./services.ts";

/** How a tunnel is served. */
export interface ServeTunnelOptions extends TunnelOptions {
  /** The destinations that connectors may reach, written as for `--allow`. By default, none. */
  allow?: string[];
  /** Where their remote forwards may listen, written as for `--allow-listen`. By default, nowhere. */
  allowListen?: string[];
  /** The networks that TCP connections may come from, as in `10.0.0.0/8`. By default, any. */
  from?: string[];
  /**
   * Gets each failure of a handler, which ends only that stream, and that of a code whose tries are
   * used up, which closes the server. Nothing is printed.
   */
  onError?(error: unknown, address: string): void;
}

/**
 * Listens as `culvert listen` does, on each `[HOST:]PORT`, `unix:PATH` or `ws://…`. `handler` is the
 * default service, and with `null` there is none.
 *
 * A stream succeeds once the handler has read it to the end and closed its `writable`. Pipes that
 * are running when the handler returns go on. If it throws, or leaves the stream unfinished with
 * nothing at work on it, the connector gets a `refused` error after what had been written.
 */
export async function serveTunnel(
  addresses: string | string[],
  handler: ((stream: IncomingStream) => unknown) | null,
  options: ServeTunnelOptions,
): Promise<Server> {
  if (handler !== null && typeof handler !== "function") {
    throw usage("the handler must be a function, or null");
  }
  const list = "an array of strings";
  const { credentials, resume: maxResume, ...settings } = await readOptions(
    options,
    { allow: list, allowListen: list, from: list, onError: "a function" },
    LISTENER_RESUME,
  );
  const { signal, onError = ignore } = options;
  const places = [addresses].flat().map((text) => parseAddress(String(text), "listen"));
  if (places.length === 0) throw usage("the address is missing");
  const grants = {
    allow: parseEach("allow", options.allow, parseAllow),
    allowListen: parseEach("allowListen", options.allowListen, parseAllowListen),
  };
  const from = parseEach("from", options.from, parseNetwork);
  const auth = listenerAuth(credentials);
  const listener = new Listener({ ...settings, auth, from, maxResume });
  const services = new Services({
    ...settings,
    service: handler ? { kind: "handler", run } : undefined,
    grantsOf: () => grants,
  });
  listener.onGuest = (guest) => services.serve(guest);
  const running = new Map<AbortController, Promise<void>>();
  let closing = false;

  function run(guest: Guest, channel: ChannelWire): Promise<void> {
    if (closing) throw new Refusal("declined", "the server is closing");
    const stop = new AbortController();
    const done = runHandler(guest, channel, { handler: handler!, onError, stop });
    running.set(stop, done.catch(ignore).finally(() => running.delete(stop)));
    return done;
  }

  async function close(grace = 5000): Promise<void> {
    closing = true;
    signal?.removeEventListener("abort", onAbort);
    listener.refuseNewSessions();
    const reason = new CulvertError("broken", "the server is closing");
    for (const stop of running.keys()) stop.abort(reason);
    await succeedsWithin(grace, Promise.all(running.values()));
    await listener.close();
  }
  const onAbort = (): void => void close();

  const bound: string[] = [];
  try {
    for (const place of places) bound.push(formatAddress(await listener.listen(place)));
    signal?.throwIfAborted();
  } catch (error) {
    await close();
    throw error;
  }
  signal?.addEventListener("abort", onAbort);
  for (const address of bound) settings.report({ event: "listening", address });
  if (auth.kind === "code") {
    auth.gate.exhausted.catch((error) => close().then(() => onError(error, bound[0])));
  }
  return { addresses: bound, close, [Symbol.asyncDispose]: () => close() };
}
