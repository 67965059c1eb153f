// Sends a real file through a real `listen` and `connect` on loopback, and checks what arrived.
import { sha256 } from "../lib/crypto/hash.ts";
import { World } from "./support/world.ts";

await using world = new World();
Deno.copyFileSync(Deno.execPath(), world.path("original"));

function run(line) {
  console.log(`$ ${line}`);
  return world.shell(line);
}

console.log("Sending a copy of the Deno program, with no key and no set-up.\n");
const listener = run("culvert listen 127.0.0.1:0 > received");
const [invitation] = await listener.until(() => /CULVERT_CODE=.*(?=\n)/.exec(listener.stderr));
console.log(listener.stderr);
const connector = await run(`${invitation} --progress < original`).exits(0);
await listener.exits(0);
console.log(`${connector.stderr}\nBoth ends exited with status 0.`);

const [original, received] = ["original", "received"].map((name) => {
  const hash = sha256(Deno.readFileSync(world.path(name))).toHex();
  console.log(`${hash}  ${name}`);
  return hash;
});
if (original !== received) throw new Error("the files differ");
console.log("The file arrived whole.");
