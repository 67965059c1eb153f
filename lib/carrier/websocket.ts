// WebSocket (RFC 6455) over any wire, so that proxies, TLS and the limits on strangers work as
// they do for TCP. The frames are the work of `ws`; the opening exchange is here.
import * as ws from "npm:ws@8";
import { concat, EMPTY, KiB, pieces, randomBytes, utf8 } from "../stream/bytes.ts";
import { asError, CulvertError, ignore } from "../stream/error.ts";
import { Loan } from "../stream/pool.ts";
import { WireReader } from "../stream/reader.ts";
import { quote } from "../stream/text.ts";
import { drain, negotiate, type Wire } from "../stream/wire.ts";
import { formatHostPort, type WebSocketAddress } from "../address/address.ts";
import { encodeHead, type HttpHead, readHead, readResponse } from "./http_head.ts";

/** A message is held until it is whole, so this bounds what a stranger can make us hold. */
const MAX_MESSAGE = 64 * KiB;
const Opcode = { binary: 2, close: 8, pong: 10 } as const;
const NORMAL_CLOSURE = Uint8Array.of(1000 >> 8, 1000 & 255);
const UPGRADE = { Upgrade: "websocket", Connection: "Upgrade" };

async function acceptKey(key: string): Promise<string> {
  const input = utf8(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`); // Section 4.2.2.
  return new Uint8Array(await crypto.subtle.digest("SHA-1", input)).toBase64();
}

export function upgradeClient(
  inner: Wire,
  address: WebSocketAddress,
  signal?: AbortSignal,
): Promise<Wire> {
  return negotiate(inner, signal, async () => {
    const key = randomBytes(16).toBase64();
    await inner.write(encodeHead(`GET ${address.path} HTTP/1.1`, {
      Host: formatHostPort(address).replace(address.kind === "ws" ? /:80$/ : /:443$/, ""),
      ...UPGRADE,
      "Sec-WebSocket-Key": key,
      "Sec-WebSocket-Version": "13",
    }));
    const reader = new WireReader(inner);
    const { status, line, fields } = await readResponse(reader);
    if (status !== 101) throw new Error(`the WebSocket upgrade was answered with ${quote(line)}`);
    if (fields.get("sec-websocket-accept") !== await acceptKey(key)) {
      throw new Error("the WebSocket upgrade was answered with the wrong key");
    }
    return messageWire(reader.rest(), "client");
  });
}

/** Anything but an upgrade at `path` gets a plain 404. */
export function upgradeServer(inner: Wire, path: string, signal: AbortSignal): Promise<Wire> {
  return negotiate(inner, signal, async () => {
    const reader = new WireReader(inner);
    const head = await readHead(reader);
    if (!isUpgrade(head, path)) {
      const body = utf8("Not Found\n");
      const fields = {
        "Content-Type": "text/plain",
        "Content-Length": `${body.length}`,
        Connection: "close",
      };
      await inner.write(
        concat(
          encodeHead("HTTP/1.1 404 Not Found", fields),
          head.line.startsWith("HEAD ") ? [] : body,
        ),
      );
      await inner.end();
      await drain(inner);
      throw new CulvertError("protocol", `it sent the HTTP request ${quote(head.line)}`);
    }
    const accept = await acceptKey(head.fields.get("sec-websocket-key")!);
    await inner.write(
      encodeHead("HTTP/1.1 101 Switching Protocols", {
        ...UPGRADE,
        "Sec-WebSocket-Accept": accept,
      }),
    );
    return messageWire(reader.rest(), "server");
  });
}

function isUpgrade({ line, fields }: HttpHead, path: string): boolean {
  const [method, target = ""] = line.split(" ");
  return method === "GET" && target.split("?")[0] === path.split("?")[0] &&
    fields.get("upgrade")?.toLowerCase() === "websocket" &&
    fields.get("sec-websocket-version") === "13" && fields.has("sec-websocket-key");
}

/** Bytes travel as binary messages, and an empty message is the half-close. */
function messageWire(inner: Wire, side: "client" | "server"): Wire {
  const receiver = new ws.Receiver({
    isServer: side === "server",
    maxPayload: MAX_MESSAGE,
    maxFragments: 1024,
    maxBufferedChunks: 4096,
    skipUTF8Validation: true,
  });
  const messages: Uint8Array[] = [];
  const loan = new Loan();
  let ping: Uint8Array | undefined;
  let lastWrite = Promise.resolve();
  let openHalves = 2;
  let ended = false;
  let bytesIn = 0;
  receiver.on("message", (message: Uint8Array) => messages.push(message));
  receiver.on("conclude", () => messages.push(EMPTY));
  receiver.on("ping", (payload: Uint8Array) => ping = payload);
  receiver.on("error", ignore); // Read from `errored` below.

  function send(opcode: number, payloads: Uint8Array[]): Promise<void> {
    // A mask keeps a web page from choosing the bytes that a proxy sees. Ours are ciphertext,
    // which nobody chooses, so the mask is left at zero and costs nothing.
    const options = { opcode, fin: true, mask: side === "client", generateMask: ignore };
    const parts: Uint8Array[] = payloads.flatMap((payload) =>
      ws.Sender.frame(payload, { ...options, maskBuffer: Buffer.alloc(4) })
    );
    return lastWrite = lastWrite.then(async () => {
      const frames = loan.renew(parts.reduce((sum, part) => sum + part.length, 0));
      parts.reduce((at, part) => (frames.set(part, at), at + part.length), 0);
      await inner.write(frames);
      loan.end();
    });
  }

  async function closeHalf(): Promise<void> {
    if (--openHalves > 0) return;
    try {
      await send(Opcode.close, [NORMAL_CLOSURE]);
      await inner.end();
      await drain(inner);
    } catch (error) {
      inner.abort(error);
    }
  }

  async function receiveMore(): Promise<void> {
    const chunk = await inner.read();
    if (!chunk) throw new CulvertError("broken", "the WebSocket was cut");
    bytesIn += chunk.length;
    receiver.write(Buffer.from(chunk)); // A copy, since the receiver keeps it.
    if (receiver.errored) throw asError(receiver.errored, "protocol", "a bad WebSocket frame");
    if (ping) await send(Opcode.pong, [ping]);
    ping = undefined;
  }

  return {
    traits: { bytesIn: () => bytesIn },
    async read(): Promise<Uint8Array | null> {
      if (ended) return null;
      while (messages.length === 0) await receiveMore();
      const message = messages.shift()!;
      if (message.length > 0) return message;
      ended = true;
      await closeHalf();
      return null;
    },
    write: (chunk) => send(Opcode.binary, [...pieces(chunk, MAX_MESSAGE)]),
    end: () => send(Opcode.binary, [EMPTY]).then(closeHalf),
    abort: (reason) => inner.abort(reason),
  };
}
