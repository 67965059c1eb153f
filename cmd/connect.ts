import { normalizeCode } from "../lib/crypto/code.ts";
import { parseKey } from "../lib/crypto/keys.ts";
import { type Address, formatAddress, parseTarget, type Target } from "../lib/address/address.ts";
import { dial } from "../lib/carrier/dial.ts";
import { parseProxy, type Proxy, proxyFromEnvironment } from "../lib/carrier/proxy.ts";
import { openStdio } from "../lib/system/stdio.ts";
import { abortable, withDeadline } from "../lib/stream/clock.ts";
import { usage, within } from "../lib/stream/error.ts";
import { quote } from "../lib/stream/text.ts";
import type { ConnectorAuth } from "../lib/transport/connector.ts";
import { Connector } from "../lib/tunnel/connector/connector.ts";
import { type Forward, parseForward } from "../lib/tunnel/connector/forward_spec.ts";
import { TunnelCore } from "../lib/tunnel/connector/core.ts";
import { openOneStream, runOneStream } from "../lib/tunnel/one_stream.ts";
import { connectorStatus } from "../lib/tunnel/status.ts";
import { confine } from "./process/confine.ts";
import { type Credentials, loadCredentials } from "./keys/credentials.ts";
import { joinCommand, openEnd, outputPaths } from "./stream/ends.ts";
import { specOf } from "./flags/table.ts";
import { type Flags, forbid, limitPositionals } from "./flags/parse.ts";
import { releaseMemoryWhenIdle } from "./process/idle_memory.ts";
import { runLegacy } from "./stream/legacy.ts";
import { legacyOf } from "./flags/legacy.ts";
import { addressesOf, openControl, peersPaths, socketPaths, timingOf } from "./flags/link.ts";
import { withProgress } from "./report/progress.ts";
import type { Reporter } from "./report/reporter.ts";
import { askForCode } from "./keys/secrets.ts";
import { onSignal, unlessInterrupted } from "./process/signals.ts";

const FORWARD_RESUME = 60_000;

export async function run(flags: Flags, reporter: Reporter): Promise<void> {
  const [address] = await addressesOf(joinHostAndPort(flags), "connect");
  const name = formatAddress(address);
  const proxy = proxyOf(flags, address);
  const forwards = forwardsOf(flags);
  const target = destinationOf(flags);
  if (forwards.length > 0) forbid(flags, ["exec", "input", "output"], "with a forward");
  if (flags.exec) forbid(flags, ["input", "output", "overwrite"], "with --exec");
  const timing = timingOf(flags, forwards.length > 0 ? FORWARD_RESUME : 0);
  const legacy = legacyOf(flags, reporter);
  if (legacy) {
    return await runLegacy(
      legacy,
      [address],
      flags,
      reporter,
      (signal) =>
        withDeadline(
          { ...timing, what: name, signal },
          (signal) => dial(address, { proxy, signal }),
        ),
    );
  }

  const onStdio = address.kind === "stdio";
  if (onStdio) checkStdioCarrier(flags, forwards);
  const credentials = await loadCredentials(flags, reporter);
  const peers = credentials.kind === "identity" ? credentials.peers : undefined;
  await reporter.flush();
  // The prompt for a code blocks, so a signal has to end it in the ordinary way.
  const candidates = connectorAuths(credentials);
  const signal = onSignal();
  const end = forwards.length > 0 || flags.exec ? undefined : await openEnd(flags, reporter);
  const stdio = onStdio ? openStdio() : undefined;
  const connector = new Connector({
    ...timing,
    ...onStdio && { resume: 0 },
    address: name,
    dial: (signal) => onStdio ? Promise.resolve(stdio!) : dial(address, { proxy, signal }),
    candidates,
    layers: { compress: flags.compress, pad: flags.pad },
    nameOf: (key) => peers?.entry(key)?.name,
    report: reporter.report,
  });
  const first = flags.retry ? "patiently" : "once";
  const tunnel = forwards.length === 0 ? undefined : new TunnelCore(connector);

  reporter.oneStream = !tunnel;
  await using _control = await openControl(
    flags,
    () => connectorStatus(connector, tunnel, peers?.problem),
  );
  const places = forwards.map(({ kind, listen, target }) => kind === "remote" ? target! : listen);
  const written = [...socketPaths([address, ...places]), ...outputPaths(flags), flags.control ?? []]
    .flat();
  confine(
    {
      net: address.kind !== "exec" || forwards.length > 0,
      read: written.length > 0 || Boolean(flags.peers),
      write: written.length > 0,
      run: address.kind === "exec" || Boolean(flags.exec),
    },
    reporter,
    [...written, ...peersPaths(flags)],
  );
  peers?.watch(reporter, () => connector.dismissUnless((key) => peers.has(key)));

  if (tunnel) {
    releaseMemoryWhenIdle();
    try {
      await tunnel.start(first, signal);
      await abortable(tunnel.add(forwards), signal);
      await tunnel.keepUp(() => !onStdio, signal);
    } catch (error) {
      unlessInterrupted(error);
    } finally {
      tunnel.stop();
      await connector.session?.leave();
    }
    return;
  }
  const stream = openOneStream(await connector.start(first, signal), target, end?.inputSize);
  await withProgress(
    end ?? joinCommand(flags.exec!, stream.channel),
    flags,
    reporter,
    (wire) => runOneStream(stream, wire, signal),
    () => stream.peerSize,
  );
}

/** `HOST PORT`, as netcat has it, becomes `HOST:PORT`. */
function joinHostAndPort(flags: Flags): string[] {
  const [host, port] = flags.positionals;
  limitPositionals(flags, /^\d+$/.test(port ?? "") ? 2 : 1, "culvert connect HOST:PORT");
  if (port === undefined) return flags.positionals;
  return [host.includes(":") && !host.startsWith("[") ? `[${host}]:${port}` : `${host}:${port}`];
}

function proxyOf(flags: Flags, address: Address): Proxy | undefined {
  const { proxy } = flags;
  if (!proxy) return;
  if (!("host" in address)) {
    return proxy === "env" ? undefined : void forbid(flags, ["proxy"], "without a host to reach");
  }
  if (proxy === "env") return proxyFromEnvironment((name) => Deno.env.get(name), address);
  return within("--proxy", () => parseProxy(proxy));
}

function forwardsOf(flags: Flags): Forward[] {
  return (["local", "remote", "dynamic"] as const).flatMap((kind) =>
    (flags[kind] ?? []).flatMap((text) =>
      within(`-${specOf(kind).short} ${quote(text)}`, () => parseForward(kind, text))
    )
  );
}

function destinationOf(flags: Flags): Target | undefined {
  const text = flags.stdio;
  if (!text) return;
  forbid(flags, ["local", "remote", "dynamic"], "with -W");
  const target = within(
    "-W",
    () => parseTarget(text.startsWith("/") ? `unix:${text}` : text, "connect"),
  );
  if (target.kind === "udp") throw usage("-W carries a stream, not datagrams", "use -L for /udp");
  return target;
}

function checkStdioCarrier(flags: Flags, forwards: Forward[]): void {
  forbid(flags, ["retry"], "on the address -, which opens only once");
  if (forwards.length > 0) return;
  throw usage(
    "on the address -, stdin and stdout carry the tunnel, so it needs a forward",
    "add -L, -R or -D",
  );
}

/** What to offer the listener: one way, or one for each public key that it may have. */
function connectorAuths(credentials: Credentials): () => ConnectorAuth[] {
  if (credentials.kind === "identity") {
    const { identity, peers } = credentials;
    if (peers.keys().length === 0) throw usage("the peers file has no key in it");
    return () =>
      peers.keys().map((key) => ({
        kind: "identity",
        identity,
        peer: parseKey(key, "public").bytes,
      }));
  }
  if (credentials.kind === "shared") return () => [credentials];
  const auth = { kind: "code", code: credentials.code ?? normalizeCode(askForCode()) } as const;
  if (auth.code === "") throw usage("the code is empty", "`culvert listen` prints it");
  return () => [auth];
}
