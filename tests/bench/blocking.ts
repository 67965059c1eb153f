// Clients and an echo server on blocking system calls, so that they add as little as possible.
//   blocking.ts echo|round-trips|connections PORT [COUNT]
const { symbols: c } = Deno.dlopen("libc.so.6", {
  socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
  setsockopt: { parameters: ["i32", "i32", "i32", "buffer", "u32"], result: "i32" },
  bind: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  listen: { parameters: ["i32", "i32"], result: "i32" },
  accept: { parameters: ["i32", "pointer", "pointer"], result: "i32" },
  connect: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  read: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  write: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
});

const [mode, port, count] = [Deno.args[0], Number(Deno.args[1]), Number(Deno.args[2])];
const ADDRESS = Uint8Array.of(2, 0, port >> 8, port & 255, 127, 0, 0, 1, ...new Uint8Array(8));
const buffer = new Uint8Array(new ArrayBuffer(64));

function tcpSocket() {
  const fd = c.socket(2, 1, 0);
  c.setsockopt(fd, 6, 1, Int32Array.of(1), 4); // TCP_NODELAY
  return fd;
}

function connect() {
  const fd = tcpSocket();
  if (c.connect(fd, ADDRESS, 16) !== 0) throw new Error("cannot connect");
  return fd;
}

function roundTrip(fd) {
  c.write(fd, buffer, 64);
  for (let got = 0, length; got < 64; got += length) {
    if ((length = c.read(fd, buffer, 64 - got)) <= 0) throw new Error("no echo");
  }
}

/** Prints how many milliseconds each step took. */
function time(step) {
  const times = new Float64Array(count);
  for (let i = 0; i < count; i++) {
    const start = performance.now();
    step();
    times[i] = performance.now() - start;
  }
  console.log(JSON.stringify([...times]));
}

if (mode === "echo") {
  const listener = tcpSocket();
  if (c.bind(listener, ADDRESS, 16) !== 0 || c.listen(listener, 128) !== 0) {
    throw new Error("cannot listen");
  }
  // One connection at a time, which is how the clients below make them.
  for (let fd; (fd = c.accept(listener, null, null)) >= 0; c.close(fd)) {
    for (let length; (length = c.read(fd, buffer, 64)) > 0;) c.write(fd, buffer, length);
  }
} else if (mode === "round-trips") {
  const fd = connect();
  time(() => roundTrip(fd));
} else {
  time(() => {
    const fd = connect();
    roundTrip(fd);
    c.close(fd);
  });
}
