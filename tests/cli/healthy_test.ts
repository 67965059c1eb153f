import { assert } from "../support/assert.ts";
import { scenario } from "../support/world.ts";

/** A listener with a peers file that holds `line(key)`, and the flags of that key's connector. */
async function team(world, line) {
  const [server, alice] = [await world.identity("server"), await world.identity("alice")];
  const peers = world.file("peers", line(alice.public));
  const listener = await world.listen([], { auth: ["-k", server.file, "--peers", peers] });
  return { listener, key: alice.public, auth: ["-k", alice.file, "--peer", server.public] };
}

scenario("a listener with an empty peers file serves those who are added", async (world) => {
  const target = `127.0.0.1:${world.backend().port}`;
  const { listener, key, auth } = await team(world, () => "# nobody yet\n");
  world.file("peers", `${key} alice allow=${target}\n`);
  await listener.event("reloaded");
  const port = await world.connect(listener, ["-L", `0:${target}`], { auth }).port();
  for (const text of ["one", "two"]) assert.equal(await (await world.dial(port)).ask(text), text);
});

scenario("a revoked forwarder says so, backs off, resets clients, and returns", async (world) => {
  const target = `127.0.0.1:${world.backend().port}`;
  const line = (key) => `${key} alice allow=${target}\n`;
  const { listener, key, auth } = await team(world, line);
  const connector = world.connect(listener, ["-L", `0:${target}`], { auth });
  const port = await connector.port();
  world.file("peers", "");
  await connector.event("closed");
  assert.ok((await (await world.dial(port)).rest()).reset);
  assert.match((await connector.event("warning")).message, /revoked/);
  assert.ok((await connector.event("reconnecting")).delay >= 1);
  assert.ok((await (await world.dial(port)).rest()).reset);
  world.file("peers", line(key));
  await connector.event("connected", 2);
  assert.equal(await (await world.dial(port)).ask("back"), "back");
});
