import { generateKey, openTunnel, serveTunnel } from "../../lib/mod.ts";

const key = generateKey();
await using server = await serveTunnel("127.0.0.1:0", ({ readable, writable }) => {
  return readable.pipeTo(writable);
}, { key });

await using tunnel = await openTunnel(server.addresses[0], { key });
const stream = await tunnel.open();
const reply = new Blob(["hello"]).stream().pipeThrough(stream);
console.log(await new Response(reply).text()); // hello
await stream.closed;
