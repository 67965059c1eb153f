import { assert } from "../support/assert.ts";
import { scenario, World } from "../support/world.ts";

const ROUNDS = 200;

scenario(`a good exchange ends with 0 at both ends, ${ROUNDS} times`, async () => {
  let next = 0;
  async function work() {
    while (next < ROUNDS) {
      const text = "x".repeat(next++ % 5 * 3000);
      await using world = new World();
      const listener = await world.listen([], { input: `down${text}` });
      const connector = world.connect(listener, next % 2 ? ["--resume", "5"] : [], { input: text });
      assert.equal((await connector.exits(0)).text, `down${text}`);
      assert.equal((await listener.exits(0)).text, text);
    }
  }
  await Promise.all([work(), work()]);
});
