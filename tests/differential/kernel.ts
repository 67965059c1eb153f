// TCP sockets straight from Linux. The runtime's own will not do: a `Deno.Conn` cannot reset, and
// a `node:net` socket reads ahead of its program and destroys itself when a write fails.
const int = (...parameters) => ({ parameters, result: "i32" });
const SYMBOLS = {
  __errno_location: { parameters: [], result: "pointer" },
  socket: int("i32", "i32", "i32"),
  bind: int("i32", "buffer", "u32"),
  listen: int("i32", "i32"),
  getsockname: int("i32", "buffer", "buffer"),
  accept4: int("i32", "pointer", "pointer", "i32"),
  connect: int("i32", "buffer", "u32"),
  setsockopt: int("i32", "i32", "i32", "buffer", "u32"),
  ioctl: int("i32", "usize", "buffer"),
  send: int("i32", "buffer", "usize", "i32"),
  recv: int("i32", "buffer", "usize", "i32"),
  shutdown: int("i32", "i32"),
  close: int("i32"),
  poll: int("buffer", "usize", "i32"),
  epoll_create1: int("i32"),
  epoll_ctl: int("i32", "i32", "i32", "buffer"),
  epoll_wait: { ...int("i32", "buffer", "i32", "i32"), nonblocking: true },
};

const [AF_INET, SOCK_STREAM, NONBLOCK, CLOEXEC] = [2, 1, 0o4000, 0o2000000];
const [SOL_SOCKET, SO_LINGER, IPPROTO_TCP, TCP_NODELAY, SHUT_WR] = [1, 13, 6, 1, 1];
const [MSG_PEEK, MSG_DONTWAIT, MSG_NOSIGNAL] = [2, 0x40, 0x4000];
const [SIOCINQ, SIOCOUTQ] = [0x541b, 0x5411];
const [EPOLL_CTL_ADD, EPOLLIN, EPOLLOUT, EPOLLRDHUP, POLLIN] = [1, 1, 4, 0x2000, 1];
const EPOLLET = 1 << 31;
/** An `epoll_event` is packed on x86-64 only. Its third word is user data in both layouts. */
const EVENT_WORDS = Deno.build.arch === "x86_64" ? 3 : 4;
const [EINTR, EISCONN] = [-4, -106];

/** What a call returns when it would have to wait. */
export const AGAIN = -11;

function loopback(port) {
  return Uint8Array.of(AF_INET, 0, port >> 8, port & 255, 127, 0, 0, 1, ...new Uint8Array(8));
}

export class Kernel {
  #library = Deno.dlopen("libc.so.6", SYMBOLS);
  #errno = new Int32Array(
    Deno.UnsafePointerView.getArrayBuffer(this.#library.symbols.__errno_location(), 4),
  );
  #epoll = this.must("epoll_create1", CLOEXEC);
  #sockets = new Map();
  #stopped = false;
  #polling = this.#poll();

  /** Returns the result, or minus the error's number. */
  call(name, ...args) {
    const result = this.#library.symbols[name](...args);
    return result < 0 ? -this.#errno[0] : result;
  }

  must(name, ...args) {
    const result = this.call(name, ...args);
    if (result < 0) throw new Error(`${name} failed with errno ${-result}`);
    return result;
  }

  listen() {
    const fd = this.must("socket", AF_INET, SOCK_STREAM | CLOEXEC | NONBLOCK, 0);
    const address = loopback(0);
    this.must("bind", fd, address, address.length);
    this.must("listen", fd, 128);
    this.must("getsockname", fd, address, Uint32Array.of(address.length));
    return Object.assign(this.watch(fd), { port: address[2] << 8 | address[3] });
  }

  /** Blocks, which on loopback takes no time. */
  connect(port) {
    const fd = this.must("socket", AF_INET, SOCK_STREAM | CLOEXEC, 0);
    let result;
    do result = this.call("connect", fd, loopback(port), 16); while (result === EINTR);
    if (result === 0 || result === EISCONN) return this.watch(fd);
    this.call("close", fd);
    throw new Error(`connect failed with errno ${-result}`);
  }

  watch(fd) {
    const socket = new Socket(this, fd, () => this.#sockets.delete(fd));
    this.#sockets.set(fd, socket);
    this.must("setsockopt", fd, IPPROTO_TCP, TCP_NODELAY, Int32Array.of(1), 4);
    const event = Int32Array.of(EPOLLIN | EPOLLOUT | EPOLLRDHUP | EPOLLET, fd, fd, fd);
    this.must("epoll_ctl", this.#epoll, EPOLL_CTL_ADD, fd, event);
    return socket;
  }

  async [Symbol.asyncDispose]() {
    this.#stopped = true;
    await this.#polling;
    for (const socket of this.#sockets.values()) socket.reset();
    this.call("close", this.#epoll);
    this.#library.close();
  }

  async #poll() {
    const events = new Int32Array(256 * EVENT_WORDS);
    while (!this.#stopped) {
      const count = await this.#library.symbols.epoll_wait(this.#epoll, events, 256, 50);
      for (let i = 0; i < count; i++) this.#sockets.get(events[i * EVENT_WORDS + 2])?.wake();
    }
  }
}

/** No call waits: after `AGAIN`, wait for `changed` and try again. */
class Socket {
  #kernel;
  #fd;
  #onClose;
  #halfClosed = false;
  #change = Promise.withResolvers();

  constructor(kernel, fd, onClose) {
    this.#kernel = kernel;
    this.#fd = fd;
    this.#onClose = onClose;
  }

  /** Rejects once the socket is closed, which stops a program that was given up on. */
  async changed() {
    if (this.#fd >= 0) await this.#change.promise;
    if (this.#fd < 0) throw new Error("the socket was closed");
  }

  wake() {
    this.#change.resolve();
    this.#change = Promise.withResolvers();
  }

  accept() {
    const fd = this.#kernel.call("accept4", this.#fd, null, null, CLOEXEC);
    if (fd < 0 && fd !== AGAIN) throw new Error(`accept failed with errno ${-fd}`);
    return fd === AGAIN ? undefined : this.#kernel.watch(fd);
  }

  send(bytes) {
    return this.#kernel.call("send", this.#fd, bytes, bytes.length, MSG_DONTWAIT | MSG_NOSIGNAL);
  }

  receive(into) {
    return this.#kernel.call("recv", this.#fd, into, into.length, MSG_DONTWAIT);
  }

  /** Waits until a read would not. Gives the next byte, if any, and consumes not even an error. */
  async peek() {
    // A `pollfd`: the descriptor, then the wanted events as the lower half of a word.
    const wanted = () => Int32Array.of(this.#fd, POLLIN);
    while (this.#kernel.call("poll", wanted(), 1, 0) <= 0) await this.changed();
    if (this.unread === 0) return undefined;
    const byte = new Uint8Array(1);
    this.#kernel.must("recv", this.#fd, byte, 1, MSG_DONTWAIT | MSG_PEEK);
    return byte[0];
  }

  get unread() {
    return this.#count(SIOCINQ);
  }

  /** What the other kernel has yet to acknowledge. */
  get unacknowledged() {
    // The kernel counts a half-close as a byte.
    return Math.max(0, this.#count(SIOCOUTQ) - Number(this.#halfClosed));
  }

  halfClose() {
    this.#halfClosed = this.#kernel.call("shutdown", this.#fd, SHUT_WR) === 0;
  }

  reset() {
    this.#kernel.call("setsockopt", this.#fd, SOL_SOCKET, SO_LINGER, Int32Array.of(1, 0), 8);
    this.close();
  }

  close() {
    if (this.#fd < 0) return;
    this.#kernel.must("close", this.#fd);
    this.#fd = -1;
    this.#onClose();
    this.wake();
  }

  #count(request) {
    const count = new Int32Array(1);
    this.#kernel.must("ioctl", this.#fd, request, count);
    return count[0];
  }
}
