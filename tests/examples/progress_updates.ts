import { connect, RpcPeer, serve } from "../../lib/mod.ts";

const [WORK, PERCENT] = [1, 2];
await using server = await serve("localhost:0", async (connection) => {
  await using peer = new RpcPeer(connection);
  for await (const message of peer) {
    if (message.kind !== "request") continue;
    for (const percent of [50, 100]) await message.update(PERCENT, Uint8Array.of(percent));
    message.respond(new TextEncoder().encode("done"));
  }
});

await using client = new RpcPeer(await connect(server.addresses[0]));
const call = client.request(WORK, new Uint8Array());
const updates = await Array.fromAsync(call.updates, ({ body }) => `${body[0]}%`);
console.log(...updates, new TextDecoder().decode((await call.response).body)); // 50% 100% done
