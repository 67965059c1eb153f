import { Session, type SessionOptions } from "../session/session.ts";
import { concat, MiB, pieces } from "../stream/bytes.ts";
import { type Duplex, toWire } from "../stream/duplex.ts";
import { asError, CulvertError, ignore } from "../stream/error.ts";
import { FrameFormat, FrameReader } from "../stream/framing.ts";
import { outcome } from "../stream/queue.ts";
import { drain, type Wire } from "../stream/wire.ts";
import { type Codec, jsonCodec } from "./codec.ts";
import { type AnyStream, extractStreams, insertStreams, type StreamKind } from "./placeholders.ts";

/** How typed values travel. Both ends need the same codec. */
export interface TypedOptions {
  /** By default JSON, which here also carries `Uint8Array` and `undefined`. */
  codec?: Codec;
  /** Ends the connection, with its calls and streams. */
  signal?: AbortSignal;
}

/** The most that one encoded value may take. Anything larger should be a stream. */
const MAX_VALUE = MiB;
/** Each stream in a value costs a channel. */
const MAX_STREAMS_IN_VALUE = 256;

/** Streams that were sent, and that the peer has not claimed. */
const MAX_UNCLAIMED = 16384;

const Item = { bytes: 0, value: 1 } as const;
const FORMAT = new FrameFormat({ maxLength: 1 + MAX_VALUE });

/** An encoded value, or a decoded one, and the way to give up the streams that were in it. */
export interface Carried<T> {
  value: T;
  abandon(reason: unknown): void;
}

/**
 * A session that carries values with streams in them. The client opens its main channel. Whoever
 * decodes a placeholder opens a channel to claim that stream.
 */
export class ValueSession {
  readonly session: Session;
  readonly main: Promise<Wire>;
  readonly #codec: Codec;
  readonly #offered = new Map<number, AnyStream>();
  #nextId = 0;

  constructor(
    carrier: Duplex,
    side: SessionOptions["side"],
    { codec = jsonCodec, signal }: TypedOptions,
  ) {
    this.session = new Session(carrier, { side, signal });
    this.#codec = codec;
    const main = outcome<Wire>();
    this.main = main.promise;
    if (side === "client") main.resolve(toWire(this.session.open({ main: 1 })));
    this.#answerOffers(side === "server" ? main.resolve : undefined)
      .then(sessionClosed, (error) => error)
      .then((reason) => {
        main.reject(reason);
        this.#withdraw([...this.#offered.keys()], reason);
      });
  }

  encode(value: unknown): Carried<Uint8Array> {
    const ids: number[] = [];
    const abandon = (reason: unknown): void => this.#withdraw(ids, reason);
    try {
      const bytes = this.#codec.encode(extractStreams(value, (stream) => {
        if (stream.locked) throw new Error("a stream in it is locked");
        ids.push(this.#nextId);
        this.#offered.set(this.#nextId, stream);
        return this.#nextId++;
      }));
      if (ids.length > 0 && !this.session.isOpen) throw sessionClosed();
      if (ids.length > MAX_STREAMS_IN_VALUE) throw new Error("it has too many streams");
      if (this.#offered.size > MAX_UNCLAIMED) throw new Error("too many streams are unclaimed");
      if (bytes.length > MAX_VALUE) throw new Error(`it is over the limit of ${MAX_VALUE} bytes`);
      return { value: bytes, abandon };
    } catch (error) {
      abandon(error);
      throw asError(error, "usage", "the value cannot be sent");
    }
  }

  decode(bytes: Uint8Array): Carried<unknown> {
    const claimed: Wire[] = [];
    const abandon = (reason: unknown): void => claimed.forEach((wire) => wire.abort(reason));
    try {
      const value = insertStreams(this.#codec.decode(bytes), (kind, id) => {
        if (claimed.length === MAX_STREAMS_IN_VALUE) throw new Error("it has too many streams");
        claimed.push(toWire(this.session.open({ claim: id })));
        return this.#claimed(kind, claimed.at(-1)!);
      });
      return { value, abandon };
    } catch (error) {
      abandon(error);
      throw asError(error, "protocol", "a value is malformed");
    }
  }

  /** The values that come on `wire`. With `confirm`, reading to the end confirms delivery. */
  readable(wire: Wire, confirm = true): ReadableStream<unknown> {
    const frames = new FrameReader(wire, FORMAT);
    return new ReadableStream({
      pull: (controller) =>
        abortOnFailure(wire, async () => {
          const frame = await frames.read();
          if (frame) return controller.enqueue(this.#decodeItem(frame));
          if (confirm) wire.receipts?.confirm();
          controller.close();
        }),
      cancel: (reason) => wire.abort(reason ?? "the reader cancelled the stream"),
    }, { highWaterMark: 0 });
  }

  /**
   * Sends values on `wire`. For a stream that was in a value, a `Uint8Array` over the limit goes as
   * several, and closing waits until the far sink has taken everything.
   */
  writable(wire: Wire, fromValue: boolean): WritableStream<unknown> {
    const send = (type: number, body: Uint8Array): Promise<void> =>
      wire.write(FORMAT.encode(concat([type], body)));
    return new WritableStream({
      start(controller): void {
        controller.signal.addEventListener("abort", () => wire.abort(controller.signal.reason));
        wire.receipts?.closed.catch((error) => controller.error(error));
      },
      write: (item) =>
        abortOnFailure(wire, async () => {
          if (!(item instanceof Uint8Array)) return await send(Item.value, this.encode(item).value);
          const parts = fromValue && item.length > MAX_VALUE ? pieces(item, MAX_VALUE) : [item];
          for (const part of parts) await send(Item.bytes, part);
        }),
      close: () => wire.end().then(() => fromValue ? wire.receipts?.delivered : undefined),
    });
  }

  #decodeItem(frame: Uint8Array): unknown {
    if (frame[0] === Item.bytes) return frame.slice(1);
    if (frame[0] === Item.value) return this.decode(frame.slice(1)).value;
    throw new CulvertError("protocol", "a stream has an item of an unknown type");
  }

  #claimed(kind: StreamKind, wire: Wire): AnyStream {
    closeUnusedHalf(wire, kind);
    return kind === "readable" ? this.readable(wire) : this.writable(wire, true);
  }

  async #answerOffers(onMain: ((wire: Wire) => void) | undefined): Promise<void> {
    for await (const offer of this.session) {
      const { main, claim = -1 } = Object(offer.metadata) as { main?: unknown; claim?: number };
      const stream = this.#offered.get(claim);
      if (stream) {
        this.#offered.delete(claim);
        this.#supply(stream, toWire(offer.accept()));
      } else if (main === 1 && onMain) {
        onMain(toWire(offer.accept()));
        onMain = undefined;
      } else {
        offer.reject("there is no such stream");
      }
    }
  }

  #supply(stream: AnyStream, wire: Wire): void {
    closeUnusedHalf(wire, stream instanceof ReadableStream ? "writable" : "readable");
    const piped = stream instanceof ReadableStream
      ? stream.pipeTo(this.writable(wire, true))
      : this.readable(wire, false).pipeTo(stream).then(() => wire.receipts?.confirm());
    piped.catch((error) => wire.abort(error));
  }

  #withdraw(ids: number[], reason: unknown): void {
    for (const id of ids) {
      const stream = this.#offered.get(id);
      this.#offered.delete(id);
      (stream instanceof ReadableStream ? stream.cancel(reason) : stream?.abort(reason))?.catch(
        ignore,
      );
    }
  }
}

function sessionClosed(): CulvertError {
  return new CulvertError("broken", "the session was closed");
}

/** A stream runs one way, so the other half of its channel is ended at once. */
function closeUnusedHalf(wire: Wire, used: StreamKind): void {
  const closed = used === "readable"
    ? wire.end()
    : drain(wire).then(() => wire.receipts?.confirm());
  closed.catch(ignore);
}

async function abortOnFailure(wire: Wire, work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    wire.abort(error);
    throw error;
  }
}
