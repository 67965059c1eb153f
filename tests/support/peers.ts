// Other people's programs, started on loopback with throw-away keys.
import { which } from "./needs.ts";
import { freePort } from "./sockets.ts";

/** The command of an sshd, and the start of a client's, to which a port and a host are added. */
export async function sshCommands(world, host, port) {
  const [hostKey, userKey] = [world.path(`host${port}`), world.path(`user${port}`)];
  for (const file of [hostKey, userKey]) {
    await world.spawn(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", file]).exits(0);
  }
  // Root's sshd insists on this folder, which only the system's service would have made.
  if (Deno.uid() === 0) Deno.mkdirSync("/run/sshd", { recursive: true });
  const options = (list) => list.flatMap((option) => ["-o", option]);
  const sshd = [
    which("sshd"),
    "-D",
    "-f",
    "/dev/null",
    "-h",
    hostKey,
    "-p",
    port,
    ...options([
      `ListenAddress=${host}`,
      `AuthorizedKeysFile=${userKey}.pub`,
      "StrictModes=no",
      "PidFile=none",
      "PasswordAuthentication=no",
      "KbdInteractiveAuthentication=no",
    ]),
  ];
  const ssh = [
    "ssh",
    "-F",
    "/dev/null",
    "-i",
    userKey,
    ...options([
      "StrictHostKeyChecking=no",
      "UserKnownHostsFile=/dev/null",
      "LogLevel=ERROR",
      "BatchMode=yes",
    ]),
  ];
  return { sshd, ssh };
}

export async function startSshd(world) {
  const port = freePort();
  const { sshd, ssh } = await sshCommands(world, "127.0.0.1", port);
  return { port, ssh, daemon: await world.daemon(sshd, port) };
}

/** A certificate for `localhost`, and the authority that signed it. */
export async function makeCertificate(world) {
  const newKey = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
  await world.shell(`
    openssl req -x509 ${newKey} -subj /CN=authority -keyout ca.key -out ca.pem &&
    openssl req -x509 ${newKey} -subj /CN=localhost -keyout tls.key -out tls.pem -CA ca.pem \
      -CAkey ca.key -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE
  `).exits(0);
  return { ca: world.path("ca.pem"), cert: world.path("tls.pem"), key: world.path("tls.key") };
}

/** Starts nginx with one `server` block, which must listen on `port`. */
export function startNginx(world, port, server) {
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((name) => `${name}_temp_path ${world.folder};`).join(" ");
  const config = world.file(
    "nginx.conf",
    `daemon off; master_process off; pid nginx.pid; events {}
     http { access_log off; ${temporary} server { ${server} } }`,
  );
  return world.daemon([which("nginx"), "-p", world.folder, "-e", "stderr", "-c", config], port);
}
