import { connect, generateKey, provide, secure, serve, ServiceClient } from "../../lib/mod.ts";

interface Maths {
  sum(numbers: ReadableStream<number>): number;
}

const transport = secure({ key: generateKey() });
await using server = await serve("localhost:0", (connection) =>
  provide<Maths>(connection, {
    async sum(numbers) {
      let total = 0;
      for await (const number of numbers) total += number;
      return total;
    },
  }), { transport });

await using maths = new ServiceClient<Maths>(await connect(server.addresses[0], { transport }));
console.log(await maths.with({ timeout: 5000 }).sum(ReadableStream.from([1, 2, 3]))); // 6
