import { assert } from "../support/assert.ts";
import { EXPECTED } from "./program.js";

export const PROGRAM = new URL("program.js", import.meta.url);

/** Starts `culvert listen --echo`, and gives the settings that program.js needs to reach it. */
export async function echoListener(world, at) {
  const { address } = await world.listen(["--echo"], { at });
  const unused = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  unused.close();
  const closed = at.replace(":0", `:${unused.addr.port}`);
  return { address, closed, key: Deno.readTextFileSync(world.key) };
}

/** Runs program.js with `command`, after `prelude`, over WebSocket, and with Node's modules over TCP too. */
export async function assertRunsIn(world, command, library, { prelude = "", hasNode = true } = {}) {
  for (const at of ["ws://127.0.0.1:0/", ...hasNode ? ["127.0.0.1:0"] : []]) {
    const settings = JSON.stringify({ ...await echoListener(world, at), zstd: hasNode });
    const script = world.file(
      "run.mjs",
      `${prelude}
      const { run } = await import("${PROGRAM}");
      console.log(JSON.stringify(await run(await import("${library}"), ${settings})));`,
    );
    const { text } = await world.spawn([...command, script]).exits(0);
    assert.deepEqual(JSON.parse(text), EXPECTED);
  }
}
