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

for (const [flag, rule] of [["-L", "--allow"], ["-R", "--allow-listen"]]) {
  scenario(`the UDP flows of ${flag} that a stop ends are logged as finished`, async (world) => {
    const { createSocket } = process.getBuiltinModule("node:dgram");
    const open = () => world.adopt(createSocket("udp4"), (socket) => socket.close());
    const [server, client] = [open(), open()];
    await new Promise((bound) => server.bind(0, "127.0.0.1", bound));
    const target = `127.0.0.1:${server.address().port}`;
    const { listener, connector, port } = await world.tunnel(
      ["-v", rule, flag === "-L" ? `${target}/udp` : "*/udp"],
      ["-v", flag, `127.0.0.1:0:${target}/udp`],
    );
    client.send("query", port, "127.0.0.1");
    await new Promise((heard) => server.once("message", heard));
    connector.kill("SIGTERM");
    for (const side of [connector, listener]) {
      assert.equal((await side.event("stream")).outcome, "finished");
    }
  });
}

for (const [last, outcome] of [["bye", "finished"], ["half", "reset"]]) {
  scenario(`a hang-up with "${last}" still in the pipe is logged as ${outcome}`, async (world) => {
    const ending = Promise.withResolvers();
    const { port } = world.backend(async (socket) => {
      await socket.send(await socket.take(2));
      if ((await socket.take(3)).length === 3) await socket.end();
      ending.resolve(await socket.rest());
    });
    const listener = await world.listen(["-v", "--to", `127.0.0.1:${port}`]);
    const connector = world.connect(listener, [], { input: "hi", open: true });
    await connector.until(() => connector.text === "hi");
    connector.kill("SIGHUP");
    await connector.write(last);
    if (last === "bye") connector.endInput();
    await connector.exits(129);
    assert.equal((await listener.event("stream")).outcome, outcome);
    if (outcome === "reset") assert.ok((await ending.promise).reset);
  });
}
