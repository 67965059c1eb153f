// IPv4 and IPv6, on hosts that are set up in each way.
import { assert } from "../support/assert.ts";
import { canMakeNamespaces, namespace } from "../support/namespace.ts";
import { skip } from "../support/needs.ts";
import { CULVERT } from "../support/process.ts";
import { scenario } from "../support/world.ts";

function onHost(name, setUp, body) {
  if (!canMakeNamespaces) return skip(name, "network namespaces cannot be made");
  scenario(name, async (world) => {
    const host = await namespace(world);
    await host.run(setUp);
    const culvert = (line) =>
      host.spawn([...CULVERT, ...line.split(" "), "--json", "-k", world.key]);
    await body({
      ...host,
      culvert,
      async start(line, ports = 1) {
        const process = culvert(line);
        await process.event("listening", ports);
        return process;
      },
      async echoes(address) {
        const client = host.spawn(["socat", "-", address], { input: "hi", open: true });
        assert.equal(await client.until(() => client.text), "hi");
      },
      accepts: (address) => host.run(`socat -u /dev/null ${address}`),
      refuses: (address) => host.spawn(["socat", "-", address]).exits(1, /refused/),
    }, world);
  }, ["socat"]);
}

onHost(
  "with IPv6 switched off, bare ports bind IPv4",
  "echo 1 > /proc/sys/net/ipv6/conf/all/disable_ipv6",
  async ({ start, echoes }) => {
    await start("listen 9000 --echo --allow localhost:* --allow-listen 3 --allow-listen 5/udp");
    await start(
      "connect localhost:9000 -L 1 -L *:2 -R 3:localhost:1 -D 4 -R 5:localhost:5/udp -L 6:localhost:6/udp",
      6,
    );
    for (const port of [1, 2, 3]) await echoes(`TCP4:127.0.0.1:${port}`);
    await echoes("SOCKS4A:127.0.0.1:localhost:1,socksport=4");
  },
);

onHost(
  "with bindv6only, every interface is both families, and a port taken in one is taken",
  "echo 1 > /proc/sys/net/ipv6/bindv6only",
  async ({ start, culvert, echoes, accepts, spawn }) => {
    await start("listen 9000 0.0.0.0:9001 --echo --allow-listen *:2 --allow localhost:7/udp", 2);
    await start("connect 127.0.0.1:9000 -L *:1 -R *:2:localhost:1 -L *:3:localhost:7/udp", 3);
    await accepts("TCP:[::1]:9000");
    const server = spawn(["socat", "-dd", "UDP6-RECVFROM:7,fork", "PIPE"]);
    await server.until(() => server.stderr.includes("receiving on"));
    for (const ip of ["127.0.0.1", "[::1]"]) {
      for (const to of [`TCP:${ip}:1`, `TCP:${ip}:2`, `UDP:${ip}:3`]) await echoes(to);
    }
    await culvert("listen 9001 --echo").exits(3, /already in use/);
  },
);

onHost(
  "an abstract socket works in every position, and makes no file",
  "true",
  async (host, world) => {
    await host.start("listen unix:@door @side --to unix:@5 --allow @1 --allow-listen unix:@2", 2);
    const server = host.spawn(["socat", "-dd", "ABSTRACT-LISTEN:5,fork", "PIPE"]);
    await server.until(() => server.stderr.includes("listening on"));
    await host.start("connect unix:@door -L unix:@1 -R @2:unix:@1 -L @3:@1", 3);
    for (const name of [1, 2, 3]) await host.echoes(`ABSTRACT-CONNECT:${name}`);
    await host.culvert("connect @side -n -W @1").exits(0);
    await host.culvert("listen unix:@door --echo").exits(3, /already in use/);
    assert.deepEqual(Array.from(Deno.readDirSync(world.folder), ({ name }) => name).sort(), [
      "culvert",
      "key",
    ]);
  },
);

onHost(
  "zones, names of ports and hosts in brackets work in every position",
  "ip link set lo down; ip link set lo name l-0; ip link set l-0 up; ip addr add fe80::1/64 dev l-0 nodad",
  async ({ start, culvert, echoes }) => {
    const ip = "[fe80::1%l-0]";
    await start(
      `listen ${ip}:http --echo --allow ${ip}:1 --allow [localhost]:ssh --allow-listen ${ip}:2`,
    );
    await start(
      `connect ${ip}:www -L ${ip}:1 -R ${ip}:2:${ip}:1 -L ssh:${ip}:1 -L 3:localhost.:ssh`,
      4,
    );
    for (const to of [`${ip}:1`, `${ip}:2`, "127.0.0.1:22", "127.0.0.1:3"]) {
      await echoes(`TCP:${to}`);
    }
    await culvert(`connect ${ip}:80 -n -W [localhost]:ssh`).exits(0);
  },
);

onHost("-4 and -6 hold ports, dials and targets to one family", "true", async (host, world) => {
  const { start, culvert, echoes, refuses } = host;
  const four = await start("listen -4 9000 --echo --allow localhost:1");
  const six = await start(
    `listen --config ${world.file("six", "ipv6 = true")} 9000 --echo --from ::1`,
  );
  await start("connect -6 localhost:9000 -L *:1");
  await echoes("TCP:[::1]:1");
  await refuses("TCP:127.0.0.1:1");
  await culvert("connect -4 localhost:9000 -n -W localhost:1").exits(6, /connection refused/);
  await culvert("relay -4 [::1]:9001").exits(2, /not an IPv4 address/);
  for (const [listener, source] of [[four, /127\.0\.0\.1/], [six, /\[::1\]/]]) {
    assert.match(JSON.stringify(await listener.event("connected")), source);
  }
});

scenario("--socket-mode is the mode of each socket that its end makes", async (world) => {
  const listener = await world.listen(["--socket-mode", "660", "--allow-listen", "./far"], {
    at: "unix:door",
  });
  const config = world.file("config", "socket-mode = 606");
  await world.connect(listener, ["--config", config, "-R", "./far:./near", "-L", "./near"])
    .event("listening", 2);
  const modeOf = (name) => (Deno.statSync(world.path(name)).mode & 0o777).toString(8);
  assert.deepEqual(["door", "far", "near"].map(modeOf), ["660", "660", "606"]);
  await world.connect(listener, ["--config", world.file("config", "socket-mode = 0o660")])
    .exits(2, /not a mode/);
});
