// UDP as wires. A flow is one pair of addresses, and each of its datagrams is a frame on the wire.
import type { RemoteInfo, Socket } from "node:dgram";
import { KiB } from "../stream/bytes.ts";
import { systemClock } from "../stream/clock.ts";
import { asError, errorCode, ignore } from "../stream/error.ts";
import { FrameDecoder, FrameFormat } from "../stream/framing.ts";
import { Inbox } from "../stream/inbox.ts";
import type { Wire } from "../stream/wire.ts";
import { canonicalIp } from "../address/ip.ts";
import { bindAll, type Bound } from "./resolve.ts";

/** A flow ends after this long without a datagram either way. The next one starts a new flow. */
const FLOW_IDLE_MS = 30_000;
/** Each flow costs the far end a socket. Beyond this, the one that has been idle longest ends. */
const MAX_FLOWS = 1024;
/** Beyond this, datagrams are dropped whole, as a full socket buffer drops them. */
const MAX_BACKLOG = 128 * KiB;
/** Asked of the kernel, so that a burst from many flows survives a busy moment. */
const RECEIVE_BUFFER = 2048 * KiB;

const FORMAT = new FrameFormat({ prefix: "u16be" });

type Send = (datagram: Uint8Array, done: () => void) => void;

class Flow implements Wire {
  readonly #inbox = new Inbox();
  readonly #decoder = new FrameDecoder(FORMAT);
  readonly #send: Send;
  readonly #idleTime: number;
  #onOver: (() => void) | undefined;
  #activeAt = systemClock.now();
  #cancelTimer = ignore;

  constructor(send: Send, idleTime: number, onOver: () => void) {
    this.#send = send;
    this.#idleTime = idleTime;
    this.#onOver = onOver;
    this.#expireWhenIdle();
  }

  receive(datagram: Uint8Array): void {
    this.#activeAt = systemClock.now();
    if (this.#onOver && this.#inbox.size < MAX_BACKLOG) this.#inbox.push(FORMAT.encode(datagram));
  }

  read(): Promise<Uint8Array | null> {
    return this.#inbox.read();
  }

  async write(chunk: Uint8Array): Promise<void> {
    this.#activeAt = systemClock.now();
    this.#decoder.feed(chunk);
    for (let next; this.#onOver && (next = this.#decoder.next());) {
      const datagram = next.slice();
      // A datagram that cannot be sent is lost, as any datagram may be.
      await new Promise<void>((done) => this.#send(datagram, done)).catch(ignore);
    }
  }

  /** A flow has no half-close: when either end is done, so is the other. */
  end(): Promise<void> {
    this.#inbox.end();
    this.#stop();
    return Promise.resolve();
  }

  abort(reason: unknown): void {
    this.#inbox.discard(asError(reason, "broken"));
    this.#stop();
  }

  #expireWhenIdle(): void {
    const left = this.#activeAt + this.#idleTime - systemClock.now();
    if (left <= 0) this.end();
    else this.#cancelTimer = systemClock.after(left, () => this.#expireWhenIdle());
  }

  #stop(): void {
    this.#cancelTimer();
    this.#onOver?.();
    this.#onOver = undefined;
  }
}

function openSocket(
  ip: string,
  start: (socket: Socket, done: () => void) => void,
): Promise<Socket> {
  const { createSocket } = process.getBuiltinModule("node:dgram");
  const socket = createSocket({
    type: ip.includes(":") ? "udp6" : "udp4",
    recvBufferSize: RECEIVE_BUFFER,
  });
  return new Promise((resolve, reject) => {
    const fail = (error: Error): void => {
      socket.close();
      reject(error);
    };
    // The later errors are about single datagrams, such as one sent to a closed port.
    socket.on("error", ignore).once("error", fail);
    start(socket, (error?: Error) => error ? fail(error) : resolve(socket.off("error", fail)));
  });
}

/** UDP cannot tell which address answers, but of the two loopbacks it shows which has the port. */
async function choose(ips: string[], port: number): Promise<string> {
  const isTaken = (ip: string): Promise<boolean> =>
    openSocket(ip, (socket, done) => socket.bind(port, ip, done))
      .then((socket) => (socket.close(), false), (error) => errorCode(error) === "EADDRINUSE");
  const onlyOnSix = ips.join() === "127.0.0.1,::1" && !await isTaken(ips[0]) &&
    await isTaken(ips[1]);
  return ips[onlyOnSix ? 1 : 0];
}

export async function connectUdp(ips: string[], port: number): Promise<Wire> {
  const ip = await choose(ips, port);
  const socket = await openSocket(ip, (socket, done) => socket.connect(port, ip, done));
  const flow = new Flow(
    (datagram, done) => socket.send(datagram, done),
    FLOW_IDLE_MS,
    () => socket.close(),
  );
  socket.on("message", (datagram, source) => {
    // The runtime's `connect` only sets the destination, and lets anyone's datagrams in.
    if (source.port === port && canonicalIp(source.address) === ip) flow.receive(datagram);
  });
  return flow;
}

/** Gives `onFlow` a wire for each new source address. */
export function listenUdp(
  ips: string[],
  port: number,
  onFlow: (wire: Wire) => void,
  idleTime = FLOW_IDLE_MS,
): Promise<Bound[]> {
  return bindAll(ips, port, async (host, port) => {
    const socket = await openSocket(host, (socket, done) => socket.bind(port, host, done));
    /** The one that has been idle longest comes first. */
    const flows = new Map<string, Flow>();

    function startFlow(key: string, source: RemoteInfo): Flow {
      if (flows.size >= MAX_FLOWS) flows.values().next().value!.end();
      const send: Send = (datagram, done) =>
        socket.send(datagram, source.port, source.address, done);
      const flow = new Flow(send, idleTime, () => flows.delete(key));
      flows.set(key, flow);
      onFlow(flow);
      return flow;
    }
    socket.on("message", (datagram, source) => {
      const key = `${source.address} ${source.port}`;
      const flow = flows.get(key) ?? startFlow(key, source);
      if (flows.delete(key)) flows.set(key, flow);
      flow.receive(datagram);
    });
    return {
      host,
      port: socket.address().port,
      close(): void {
        for (const flow of flows.values()) flow.end();
        socket.close();
      },
    };
  });
}
