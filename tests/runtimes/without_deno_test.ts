// The quick stand-in for packed.ts, which has the real runtimes.
import { ROOT } from "../support/needs.ts";
import { scenario } from "../support/world.ts";
import { assertRunsIn } from "./setup.ts";

const PRELUDE = `
  import "npm:ipaddr.js@2"; // Deno needs its global to load CommonJS.
  delete globalThis.Deno;
  delete globalThis.process;
  crypto.subtle.importKey = () => Promise.reject(new DOMException("no", "NotSupportedError"));`;

scenario("a tunnel opens with no Deno global, and no X25519 or ML-KEM in WebCrypto", (world) => {
  const deno = [Deno.execPath(), "run", "-A", "-c", `${ROOT}deno.json`];
  return assertRunsIn(world, deno, `${ROOT}lib/mod.ts`, { prelude: PRELUDE, hasNode: false });
});
