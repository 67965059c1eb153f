import type { Duplex, Transport } from "../../lib/mod.ts";
import { duplexPair, framed, generateKey, secure, stack } from "../../lib/mod.ts";

function xor(mask: number): Transport<{ mask: number }> {
  const flip = () =>
    new TransformStream<Uint8Array, Uint8Array>({
      transform: (chunk, output) => output.enqueue(chunk.map((byte) => byte ^ mask)),
    });
  async function apply(inner: Duplex | Promise<Duplex>): Promise<Duplex> {
    const { readable, writable } = await inner;
    const outgoing = flip();
    outgoing.readable.pipeTo(writable).catch(() => {}); // A failure reaches the writer too.
    return { readable: readable.pipeThrough(flip()), writable: outgoing.writable };
  }
  return { name: "xor", options: { mask }, wrap: apply, reveal: apply };
}

const transport = stack(xor(0x5a), framed(), secure({ key: generateKey() }));
const [near, far] = duplexPair();
const [client, server] = await Promise.all([transport.wrap(near), transport.reveal(far)]);
new Blob(["three deep"]).stream().pipeTo(client.writable);
console.log(transport.name); // xor+framed+secure
console.log(await new Response(server.readable).text()); // three deep
