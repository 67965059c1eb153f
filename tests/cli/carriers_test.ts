// One suite, run over every carrier and layer.
import { assert, assertBytes, assertPrefix } from "../support/assert.ts";
import { concat, logText, MiB, noise } from "../support/data.ts";
import { makeCertificate, startNginx } from "../support/peers.ts";
import { eventually, pause } from "../support/process.ts";
import { echo, flood, freePort } from "../support/sockets.ts";
import { scenario } from "../support/world.ts";

const WS = "ws://127.0.0.1:0/tunnel";

/** `reach` gives the connector's arguments for the port of a relay in front of the listener. */
const CARRIERS = {
  "tcp": { reach: (_, port) => [`127.0.0.1:${port}`] },
  "unix": {
    reach(world, port) {
      world.relay(port, { path: world.path("sock") });
      return ["unix:sock"];
    },
  },
  "exec:": { needs: ["socat"], reach: (_, port) => [`exec:exec socat - TCP:127.0.0.1:${port}`] },
  "ws": { at: WS, reach: (_, port) => [`ws://127.0.0.1:${port}/tunnel`] },
  "wss behind nginx": {
    at: WS,
    needs: ["nginx", "openssl"],
    async reach(world, upstream, env) {
      const [{ ca, cert, key }, port] = [await makeCertificate(world), freePort()];
      env.DENO_CERT = ca;
      await startNginx(
        world,
        port,
        `
        listen 127.0.0.1:${port} ssl; ssl_certificate ${cert}; ssl_certificate_key ${key};
        location /tunnel {
          proxy_pass http://127.0.0.1:${upstream}; proxy_http_version 1.1;
          proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade;
        }`,
      );
      return [`wss://localhost:${port}/tunnel`];
    },
  },
  "ncat as an HTTP proxy": {
    needs: ["ncat"],
    async reach(world, target) {
      const port = freePort();
      await world.daemon([
        "ncat",
        "-l",
        "127.0.0.1",
        port,
        "--proxy-type",
        "http",
        "--proxy-auth",
        "me:p@ss",
      ], port);
      return [`127.0.0.1:${target}`, "--proxy", `http://me:p%40ss@127.0.0.1:${port}`];
    },
  },
  "ws through a SOCKS5 proxy": {
    at: WS,
    async reach(world, target) {
      const { port } = await world.tunnel(["--allow", `localhost:${target}`], ["-D", "0"]);
      return [`ws://localhost:${target}/tunnel`, "--proxy", `socks5://me:pass@127.0.0.1:${port}`];
    },
  },
  "--compress": { reach: (_, port) => [`127.0.0.1:${port}`, "--compress"] },
  "--pad": { reach: (_, port) => [`127.0.0.1:${port}`, "--pad"] },
  "ws with both layers": {
    at: WS,
    reach: (_, port) => [`ws://127.0.0.1:${port}/tunnel`, "--compress", "--pad"],
  },
};

for (const [name, { at, reach, needs }] of Object.entries(CARRIERS)) {
  scenario(`${name}: echo, half-close, slow reader, resume and cut`, async (world) => {
    const data = concat(noise(MiB), logText(MiB));
    const counter = { bytes: 0 };
    const late = world.backend(async (socket) => socket.exchange((await socket.rest()).bytes));
    const backends = [world.backend(echo), late, world.backend(flood(counter))];
    const listener = await world.listen(["--echo", "--allow", "127.0.0.1:*"], { at });
    const relay = world.relay(listener.tcpPort);
    const env = {};
    const [address, ...args] = await reach(world, relay.port, env);
    const forwards = backends.flatMap((backend) => ["-L", `0:${backend.address}`]);
    const connector = world.connect(address, [...args, ...forwards], { env });
    const open = async (count) => await world.dial(await connector.port(count));

    const client = await open(1);
    assert.equal(await client.ask("echo"), "echo");
    assertBytes(await (await open(2)).exchange(data), data);

    const stalled = await open(3);
    await eventually(async () => {
      const before = counter.bytes;
      await pause(200);
      return before > 0 && counter.bytes === before;
    });
    assert.ok(counter.bytes < 100 * MiB);
    stalled.close();

    const start = relay.passed.up;
    relay.tap = () => relay.passed.up > start + MiB / 2 ? (relay.tap = undefined, 10) : undefined;
    assertBytes(await client.exchange(data), data);
    await connector.event("resumed");

    assertBytes((await world.connect(address, args, { env, input: data }).exits(0)).stdout, data);
    const pipe = world.connect(address, args, { env, input: data, open: true });
    await pipe.until(() => pipe.stdout.length > 0);
    relay.cut();
    assertPrefix((await pipe.exits(5)).stdout, data);
  }, needs);
}

scenario(
  "- at both ends carries forwards, and a new exec: command brings a new session",
  async (world) => {
    const { address } = world.backend();
    const serve = `culvert listen -k key - --to ${address}`;
    const crossed = world.shell(
      `mkfifo back; culvert connect --json -k key - -L 0 < back | ${serve} > back`,
    );
    assertBytes(await (await world.dial(await crossed.port())).exchange(noise(MiB)), noise(MiB));

    const connector = world.shell(
      `culvert connect --json -k key 'exec:echo $$ > pid; exec ${serve}' -L 0`,
    );
    const old = await world.dial(await connector.port());
    await old.ask("x");
    Deno.kill(Number(Deno.readTextFileSync(world.path("pid"))), "SIGKILL");
    assert.ok((await old.rest()).reset);
    assert.equal(await (await world.dial(await connector.port())).ask("new"), "new");
  },
);

scenario("as under inetd, one socket can be stdin, stdout and stderr", async (world) => {
  const port = freePort();
  // Neither the warning about this key nor the command's stderr may land in the tunnel.
  Deno.chmodSync(world.file("open.key", Deno.readFileSync(world.key)), 0o644);
  Deno.chmodSync(world.file("noisy", "#!/bin/sh\necho oops >&2; cat"), 0o700);
  const inetd = world.shell(
    `socat -d -d TCP-LISTEN:${port},bind=127.0.0.1 'EXEC:culvert listen -v -k open.key - --exec ./noisy,nofork,stderr'`,
  );
  await inetd.until(() => inetd.stderr.includes("listening"));
  assertBytes(
    (await world.connect(`127.0.0.1:${port}`, [], { input: noise(MiB) }).exits(0)).stdout,
    noise(MiB),
  );
}, ["socat"]);

scenario("--pad hides the length of a short message", async (world) => {
  for (const [args, hidden] of [[[], false], [["--pad"], true]]) {
    const sealed = async (input) =>
      (await world.culvert(["pipe", "-k", "key", ...args], { input }).exits(0)).stdout.length;
    assert.equal(await sealed("y") === await sealed("no, a longer answer"), hidden);
  }
  const sizes = [];
  const { port, relay } = await world.tunnel(["--echo"], ["--pad", "-L", "0"], {});
  const client = await world.dial(port);
  await client.ask("x");
  relay.tap = ({ chunk }) => void sizes.push(chunk.length);
  for (const length of [1, 17, 150]) await client.ask("x".repeat(length));
  assert.deepEqual(new Set(sizes.map((size) => size % (256 + 20))), new Set([0]));
});
