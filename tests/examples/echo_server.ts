import { connect, generateKey, secure, serve } from "../../lib/mod.ts";

const transport = secure({ key: generateKey() });
await using server = await serve("localhost:0", ({ readable, writable }) => {
  return readable.pipeTo(writable);
}, { transport });

const client = await connect(server.addresses[0], { transport });
const reply = new Blob(["hello"]).stream().pipeThrough(client);
console.log(await new Response(reply).text()); // hello
