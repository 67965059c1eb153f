// What each runtime is asked to do. It gives a report, to be compared with `EXPECTED`.
export const EXPECTED = {
  echo: true,
  compressed: true,
  closedPort: "connect",
  serve: "usage",
  rpc: "7,8",
  sealed: true,
};

async function survives(through) {
  const sent = Uint8Array.from({ length: 3_000_000 }, (_, i) => i % 251);
  const back = await new Response(through(new Blob([sent]).stream())).bytes();
  return back.length === sent.length && back.every((byte, i) => byte === sent[i]);
}

async function echoes(culvert, address, options) {
  const tunnel = await culvert.openTunnel(address, options);
  const stream = await tunnel.open();
  const whole = await survives((bytes) => bytes.pipeThrough(stream));
  await stream.closed;
  await tunnel[Symbol.asyncDispose]();
  return whole;
}

async function callOverSecure(culvert, key) {
  const [near, far] = culvert.duplexPair();
  const transport = culvert.secure({ key });
  const [client, server] = await Promise.all([transport.wrap(near), transport.reveal(far)]);
  const served = culvert.provide(server, { same: (bytes) => bytes });
  const service = new culvert.ServiceClient(client);
  const result = await service.call.same(Uint8Array.of(7, 8));
  await service.close();
  await served;
  return result.join();
}

export async function run(culvert, { address, key, closed, zstd }) {
  const kindOf = (work) => work.then(() => "no error", (error) => error.kind ?? `${error}`);
  const { SealStream, UnsealStream } = culvert;
  return {
    echo: await echoes(culvert, address, { key }),
    compressed: await echoes(culvert, address, { key, compress: zstd, pad: true }),
    closedPort: await kindOf(culvert.openTunnel(closed, { key })),
    serve: await kindOf(culvert.serveTunnel("127.0.0.1:0", () => {}, { key })),
    rpc: await callOverSecure(culvert, key),
    sealed: await survives((bytes) =>
      bytes.pipeThrough(new SealStream({ key })).pipeThrough(new UnsealStream({ key }))
    ),
  };
}
