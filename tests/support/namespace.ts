// Network namespaces of a test's own. Each is held by a process, and so ends with the test's world.
import { which } from "./needs.ts";
import { shellLine } from "./process.ts";

/** Whether this user may make namespaces, and has the programs that set them up. */
export const canMakeNamespaces = ["unshare", "nsenter", "ip"].every(which) &&
  new Deno.Command("unshare", { args: ["--net", "true"] }).outputSync().success;

/** A host with nothing but loopback. `words` puts a command on it. */
export async function namespace(world) {
  const env = { PATH: `${Deno.env.get("PATH")}:/usr/sbin:/sbin` };
  const holder = world.spawn(
    ["unshare", "--net", "sh", "-c", "ip link set lo up && echo ready && exec cat"],
    { open: true, env },
  );
  await holder.until(() => holder.text);
  const words = (command) => ["nsenter", `--net=/proc/${holder.pid}/ns/net`, ...command];
  return {
    pid: holder.pid,
    words,
    spawn: (command, options?) => world.spawn(words(command), options),
    run: (script) => world.shell(shellLine(words(["sh", "-ec", script])), { env }).exits(0),
    /** Whether a TCP port is open, which is seen without connecting to it. */
    listens(port) {
      const entry = new RegExp(`:${port.toString(16).padStart(4, "0")} 0+:0000 0A`, "i");
      return ["tcp", "tcp6"].some((table) =>
        entry.test(Deno.readTextFileSync(`/proc/${holder.pid}/net/${table}`))
      );
    },
  };
}
