// Real programs on both sides of the tunnel.
import { assert, assertBytes } from "../support/assert.ts";
import { MiB, noise } from "../support/data.ts";
import { forward } from "../support/forwards.ts";
import { startNginx, startSshd } from "../support/peers.ts";
import { CULVERT, shellLine } from "../support/process.ts";
import { freePort } from "../support/sockets.ts";
import { scenario } from "../support/world.ts";

const curl = (world, ...args) =>
  world.spawn(["curl", "-q", "-sS", "--noproxy", "", ...args], {
    env: { http_proxy: "", all_proxy: "", ALL_PROXY: "" },
  });

scenario("curl downloads through -L, -R and -D", async (world) => {
  const [web, data] = [freePort(), noise(4 * MiB)];
  world.file("file", data);
  await startNginx(world, web, `listen 127.0.0.1:${web}; root ${world.folder};`);
  for (const kind of ["-L", "-R", "-D"]) {
    const { port } = await forward(world, kind, web);
    const args = kind === "-D"
      ? ["--socks5-hostname", `127.0.0.1:${port}`, `localhost:${web}/file`]
      : [`localhost:${port}/file`];
    assertBytes((await curl(world, ...args).exits(0)).stdout, data);
  }
}, ["curl", "nginx"]);

scenario("curl fails when a download with no stated length is cut", async (world) => {
  const backend = world.backend(async (socket) => {
    await socket.send(`HTTP/1.0 200 OK\r\n\r\n${"x".repeat(100_000)}`);
    await socket.rest();
  });
  const { port, relay } = await forward(world, "-L", backend.port, { connect: ["--resume", "0"] });
  const download = curl(world, `localhost:${port}/`);
  await download.until(() => download.stdout.length > 0);
  relay.cut();
  await download.exits(56, /reset/);
}, ["curl"]);

scenario("nginx reads the PROXY header", async (world) => {
  const web = freePort();
  await startNginx(
    world,
    web,
    `listen 127.0.0.1:${web} proxy_protocol; return 200 $proxy_protocol_addr:$proxy_protocol_port;`,
  );
  const { port, listener } = await forward(world, "-L to --to", web, {
    listen: ["--proxy-protocol"],
  });
  assert.equal(
    (await curl(world, `localhost:${port}/`).exits(0)).text,
    (await listener.event("connected")).address,
  );
}, ["curl", "nginx"]);

scenario("ssh runs through -W, and the tunnel runs through ssh and ssh -D", async (world) => {
  const { port, ssh } = await startSshd(world);
  const listener = await world.listen(["-v", "--echo", "--allow", `localhost:${port}`]);
  const proxyCommand = `${
    shellLine([...CULVERT, "connect", "-k", world.key, listener.address])
  } -W %h:%p`;
  const inner = world.spawn([
    ...ssh,
    "-p",
    port,
    "-o",
    `ProxyCommand=${proxyCommand}`,
    "localhost",
    "cat",
  ], { input: noise(MiB) });
  assertBytes((await inner.exits(0)).stdout, noise(MiB));
  assert.equal((await listener.event("stream")).outcome, "finished");

  const cache = Deno.env.get("DENO_DIR") ? ["env", `DENO_DIR=${Deno.env.get("DENO_DIR")}`] : [];
  const remote = shellLine([...cache, ...CULVERT, "listen", "-k", world.key, "-", "--echo"]);
  const overSsh = world.connect(
    `exec:${shellLine([...ssh, "-p", port, "127.0.0.1", remote])}`,
    [],
    { input: "x" },
  );
  assert.equal((await overSsh.exits(0)).text, "x");

  const socks = freePort();
  await world.daemon([...ssh, "-p", port, "-N", "-D", `127.0.0.1:${socks}`, "127.0.0.1"], socks);
  const proxied = world.connect(listener, ["--proxy", `socks5://127.0.0.1:${socks}`], {
    input: "y",
  });
  assert.equal((await proxied.exits(0)).text, "y");
}, ["ssh", "sshd"]);
