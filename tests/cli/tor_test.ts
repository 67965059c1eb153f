import { assert, assertBytes } from "../support/assert.ts";
import { concat, fromUtf8, MiB, noise, utf8 } from "../support/data.ts";
import { skip, which } from "../support/needs.ts";
import { CULVERT } from "../support/process.ts";
import { scenario } from "../support/world.ts";

function transport(world, settings) {
  const all = {
    MANAGED_TRANSPORT_VER: "1",
    STATE_LOCATION: world.path("state/"),
    EXIT_ON_STDIN_CLOSE: "1",
    ...settings,
  };
  const env = Object.fromEntries(
    Object.entries(all).map(([name, value]) => [`TOR_PT_${name}`, value]),
  );
  return world.culvert(["tor-pt"], { env, open: true });
}

async function bridge(world, orPort) {
  const process = transport(world, {
    SERVER_TRANSPORTS: "other,culvert",
    SERVER_BINDADDR: "culvert-127.0.0.1:0",
    ORPORT: orPort,
    EXTENDED_SERVER_PORT: "",
  });
  const lines =
    /^VERSION 1\nSMETHOD culvert 127.0.0.1:(\d+) ARGS:(key=culvert1\w+)\nSMETHODS DONE\n$/;
  const [, port, args] = await process.until(() => lines.exec(process.text));
  return { process, port: Number(port), args };
}

/** Connects as tor does, and returns the socket and the SOCKS reply code. */
async function through(world, client, port, args) {
  const [, socksPort] = await client.until(() =>
    /CMETHOD culvert socks5 127.0.0.1:(\d+)\nCMETHODS DONE\n/.exec(client.text)
  );
  const socket = await world.dial(Number(socksPort));
  await socket.send(Uint8Array.of(5, 2, 0, 2));
  assert.deepEqual([...await socket.take(2)], [5, 2]);
  await socket.send(concat([1, args.length], utf8(args), [1, 0]));
  await socket.take(2);
  await socket.send(Uint8Array.of(5, 1, 0, 1, 127, 0, 0, 1, port >> 8, port & 255));
  return { socket, code: (await socket.take(10))[1] };
}

scenario(
  "tor-pt carries bytes to the ORPort, keeps its key, and exits when stdin closes",
  async (world) => {
    const orPort = world.backend();
    const first = await bridge(world, orPort.address);
    first.process.endInput();
    await first.process.exits(0);
    const { port, args } = await bridge(world, orPort.address);
    assert.equal(args, first.args);
    assert.equal(Deno.statSync(world.path("state/culvert_identity")).mode & 0o777, 0o600);

    const client = transport(world, { CLIENT_TRANSPORTS: "culvert" });
    const wrong = await through(
      world,
      client,
      port,
      `key=${(await world.identity("other")).public}`,
    );
    assert.deepEqual([wrong.code, orPort.accepted], [1, 0]);
    const { socket } = await through(world, client, port, `${args};pad=1`);
    assertBytes(await socket.exchange(noise(MiB)), noise(MiB));
    client.kill("SIGTERM");
    await client.exits(0);
  },
);

scenario("tor-pt uses the upstream proxy that tor names", async (world) => {
  const { port, args } = await bridge(world, world.backend().address);
  const proxy = await world.tunnel(["--allow", `127.0.0.1:${port}`, "-v"], ["-D", "0"]);
  const client = transport(world, {
    CLIENT_TRANSPORTS: "culvert",
    PROXY: `socks5://127.0.0.1:${proxy.port}`,
  });
  assert.equal((await (await through(world, client, port, args)).socket.exchange("x")).length, 1);
  assert.match(client.text, /^VERSION 1\nPROXY DONE\nCMETHOD/);
  assert.equal((await proxy.listener.event("stream")).target, `127.0.0.1:${port}`);
});

scenario("tor-pt gives the proxy its password as tor wrote it", async (world) => {
  const { port, args } = await bridge(world, world.backend().address);
  let request;
  const proxy = world.backend(async (socket) => request = fromUtf8(await socket.take(1)));
  const login = "me:p%41/s?#@:s";
  const client = transport(world, {
    CLIENT_TRANSPORTS: "culvert",
    PROXY: `http://${login}@${proxy.address}`,
  });
  await through(world, client, port, args);
  assert.ok(request.includes(`Basic ${btoa(login)}\r\n`));
});

scenario("a bad environment is told to tor in its own words", async (world) => {
  for (
    const [settings, pattern] of [
      [{ MANAGED_TRANSPORT_VER: "" }, /^ENV-ERROR .*TOR_PT_MANAGED_TRANSPORT_VER/],
      [{ MANAGED_TRANSPORT_VER: "2" }, /^VERSION-ERROR no-version\n$/],
      [{}, /LOG SEVERITY=error.*\nENV-ERROR exactly one of/],
      [{ SERVER_TRANSPORTS: "culvert" }, /ENV-ERROR TOR_PT_ORPORT: it is not set/],
      [{ CLIENT_TRANSPORTS: "culvert", PROXY: "ftp://127.0.0.1:1" }, /\nPROXY-ERROR TOR_PT_PROXY/],
    ]
  ) assert.match((await transport(world, settings).exits(2)).text, pattern);
  assert.equal(
    (await transport(world, { CLIENT_TRANSPORTS: "obfs4" }).exits(0)).text,
    "VERSION 1\nCMETHODS DONE\n",
  );
});

const REAL = "a real tor client completes its link handshake with a real bridge";
const namespace = which("unshare") &&
  [["-n"], ["-rn"]].find((flags) =>
    new Deno.Command("unshare", { args: [...flags, "true"] }).outputSync().success
  );

if (!namespace) skip(REAL, "no network namespace can be made");
else {
  scenario(REAL, async (world) => {
    const plugin = `culvert exec ${CULVERT.join(" ")} tor-pt`;
    world.file(
      "bridge.rc",
      [
        "DataDirectory bridge",
        "SocksPort 0",
        "BridgeRelay 1",
        "PublishServerDescriptor 0",
        "AssumeReachable 1",
        "ORPort 127.0.0.1:9001",
        "ExtORPort 127.0.0.1:auto",
        `ServerTransportPlugin ${plugin}`,
        "ServerTransportListenAddr culvert 127.0.0.1:9443",
        "Log info file bridge.log",
      ].join("\n"),
    );
    world.file(
      "client.rc",
      [
        "DataDirectory client",
        "SocksPort 0",
        "ControlPort 9051",
        "UseBridges 1",
        `ClientTransportPlugin ${plugin}`,
        "",
      ].join("\n"),
    );
    world.file(
      "run.sh",
      `
      ip link set lo up
      tor --defaults-torrc /dev/null -f bridge.rc > /dev/null &
      until grep -h ^Bridge bridge/pt_state/culvert_bridgeline.txt >> client.rc 2> /dev/null; do sleep 0.1; done
      exec tor --defaults-torrc /dev/null -f client.rc --SocksPort 9050`,
    );
    const tor = world.spawn(["unshare", ...namespace, "sh", "run.sh"], {
      env: { PATH: `${Deno.env.get("PATH")}:/usr/sbin:/sbin` },
    });
    await tor.until(() => /Bootstrapped 15% \(handshake_done\)/.test(tor.text));
    assert.match(tor.text, /\(conn_done_pt\)/);
    assert.match(
      Deno.readTextFileSync(world.path("bridge.log")),
      /Registered server transport 'culvert'/,
    );
  }, ["tor", "ip"]);
}
