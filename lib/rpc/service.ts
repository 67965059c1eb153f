// The serving end of typed calls. A request's body is `[method, arguments, metadata]`, and its
// response's body is the result. An update from the requester cancels the call.
import { type Duplex, toDuplex } from "../stream/duplex.ts";
import { CulvertError, describe, usage } from "../stream/error.ts";
import { quote } from "../stream/text.ts";
import { RpcPeer } from "./peer.ts";
import type { RpcRequest } from "./types.ts";
import { type Carried, type TypedOptions, ValueSession } from "./values.ts";

export const CALL_SERVICE = 1;

/** What a method of a service finds in `this`. */
export interface CallContext {
  /** What the caller sent beside the arguments. */
  readonly metadata: Readonly<Record<string, unknown>>;
  /** Fires when the caller cancels or times out, or the connection ends. */
  readonly signal: AbortSignal;
}

/** The functions that serve the interface `T`. Each may return its result or a promise of it. */
export type Implementation<T> = {
  [Name in keyof T]: T[Name] extends (...args: infer Args) => infer Result
    ? (this: CallContext, ...args: Args) => Awaited<Result> | Promise<Awaited<Result>>
    : never;
};

type Method = (this: CallContext, ...args: unknown[]) => unknown;

/**
 * Answers the calls of a `ServiceClient` until it closes. Only the functions that are own fields
 * of `implementation` can be called. Types are not checked at run time, so check the arguments of
 * a peer that you do not trust. The message of whatever a method throws goes to the caller.
 */
export async function provide<T>(
  carrier: Duplex,
  implementation: Implementation<T>,
  options: TypedOptions = {},
): Promise<void> {
  const fields = Object.entries(implementation).filter(([, field]) => typeof field === "function");
  const methods = new Map(fields as [string, Method][]);
  if (methods.size === 0) {
    throw usage("the service has no methods of its own", "pass a plain object of functions");
  }
  const values = new ValueSession(carrier, "server", options);
  try {
    for await (const incoming of new RpcPeer(toDuplex(await values.main))) {
      if (incoming.kind === "request") answer(incoming, methods, values);
    }
  } catch (error) {
    // A client closes the whole session, which its main channel sees as a failure.
    if (!values.session.isOpen) return await values.session.closed;
    throw error;
  } finally {
    await values.session.close();
  }
}

async function answer(
  request: RpcRequest,
  methods: Map<string, Method>,
  values: ValueSession,
): Promise<void> {
  let call: Carried<unknown> | undefined;
  try {
    if (request.service !== CALL_SERVICE) throw new Error(`there is no service ${request.service}`);
    call = values.decode(request.body);
    const [name, args, metadata = {}] = Array.isArray(call.value) ? call.value : [];
    if (typeof name !== "string" || !Array.isArray(args)) throw new Error("the call is malformed");
    const method = methods.get(name);
    if (!method) throw new Error(`there is no method ${quote(name)}`);
    const result = await method.apply(new Context(request, Object(metadata)), args);
    request.respond(values.encode(result).value);
  } catch (error) {
    call?.abandon(error);
    request.fail(describe(error));
  }
}

class Context implements CallContext {
  readonly metadata: Record<string, unknown>;
  readonly #request: RpcRequest;
  #signal: AbortSignal | undefined;

  constructor(request: RpcRequest, metadata: Record<string, unknown>) {
    this.#request = request;
    this.metadata = metadata;
  }

  /** Made on first use: a signal costs more than the rest of a small call. */
  get signal(): AbortSignal {
    if (this.#signal) return this.#signal;
    const controller = new AbortController();
    this.#request.updates[Symbol.asyncIterator]().next().then(
      ({ done }) =>
        done || controller.abort(new CulvertError("broken", "the caller cancelled the call")),
      (error) => controller.abort(error),
    );
    return this.#signal = controller.signal;
  }
}
