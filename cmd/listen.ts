import { generateCode } from "../lib/crypto/code.ts";
import { type Address, formatAddress, parseTarget } from "../lib/net/address.ts";
import { parseNetwork } from "../lib/net/ip.ts";
import { openStdio, stderrIsStdout } from "../lib/net/stdio.ts";
import { abortable } from "../lib/stream/clock.ts";
import { CulvertError, within } from "../lib/stream/error.ts";
import type { Wire } from "../lib/stream/wire.ts";
import { CodeGate } from "../lib/transport/pairing.ts";
import type { ResponderAuth } from "../lib/transport/responder.ts";
import { Acceptor } from "../lib/tunnel/acceptor.ts";
import { awaitOneStream, runOneStream } from "../lib/tunnel/netcat.ts";
import { type Grants, parseAllow, parseAllowListen } from "../lib/tunnel/rules.ts";
import { Server, type Service } from "../lib/tunnel/server.ts";
import { listenerStatus } from "../lib/tunnel/status.ts";
import { confine } from "./confine.ts";
import { type Credentials, loadCredentials } from "./credentials.ts";
import { type Flags, forbid, usage } from "./flags.ts";
import { releaseMemoryWhenIdle } from "./idle_memory.ts";
import { invitation, ownHost } from "./invitation.ts";
import type { KnownPeers } from "./known_peers.ts";
import { acceptFirst, runLegacy } from "./legacy.ts";
import { legacyOf } from "./legacy_flags.ts";
import { addressesOf, openControl, timingOf } from "./link_flags.ts";
import { withProgress } from "./progress.ts";
import type { Reporter } from "./report.ts";
import { onSignal, unlessInterrupted } from "./signals.ts";

const MAX_RESUME = 600_000;
/** A code of one's own choosing cannot be checked for its 30 bits, but fewer letters lack them. */
const MIN_CODE_LENGTH = 6;

export async function run(flags: Flags, reporter: Reporter): Promise<void> {
  const addresses = await addressesOf(flags.positionals, "listen");
  const from = (flags.from ?? []).map((text) => within("--from", () => parseNetwork(text)));
  const legacy = legacyOf(flags, reporter);
  if (legacy) {
    return await runLegacy(
      legacy,
      addresses,
      flags,
      reporter,
      (signal) => acceptFirst(addresses, from, reporter, signal),
    );
  }

  const onStdio = addresses.some(({ kind }) => kind === "stdio");
  reporter.muted = onStdio && stderrIsStdout();
  const { timeout, keepalive, resume } = timingOf(flags, MAX_RESUME);
  const credentials = await loadCredentials(flags, reporter);
  const peers = credentials.kind === "identity" ? credentials.peers : undefined;
  const server = serverOf(flags, peers, timeout, reporter);
  if (onStdio) checkStdioCarrier(flags, addresses, server);
  const { auth, code } = responderAuth(credentials);
  const acceptor = new Acceptor({
    auth,
    from,
    timeout,
    keepalive,
    // A process that lives on one connection is not there for the next.
    maxResume: onStdio ? 0 : resume,
    nameOf: (key) => peers?.entry(key)?.name,
    report: reporter.report,
  });

  const stdio = server && !onStdio
    ? undefined
    : openStdio(onStdio ? {} : { noInput: flags["no-stdin"], terminalFollowsOutput: true });
  reporter.oneStream = stdio !== undefined;
  const signal = onSignal();
  const host = code?.isNew ? ownHost() : "";
  const bound: Address[] = [];
  await using _control = await openControl(flags, () => listenerStatus(bound, acceptor, server));
  // Rules may name Unix sockets, and those of a peers file may come to do so.
  const rules = [flags.to, flags.allow, flags["allow-listen"], flags.positionals].flat();
  const files = Boolean(
    flags.control || server && flags.peers || rules.some((rule) => /^unix:/i.test(rule ?? "")),
  );
  confine({
    net: !onStdio || Boolean(flags.to || flags.allow || flags["allow-listen"] || flags.peers),
    read: files || Boolean(flags.peers),
    write: files,
    run: Boolean(flags.exec),
  }, reporter);

  peers?.watch(reporter, () => {
    acceptor.dismissRevoked();
    server?.leases.endRevoked();
  });
  const stop = new AbortController();
  signal.addEventListener("abort", () => stop.abort(signal.reason));
  if (auth.kind === "code") auth.gate.exhausted.catch((error) => stop.abort(error));
  const oneStream = server ? undefined : awaitOneStream(acceptor);
  if (server) {
    acceptor.onGuest = (guest) => server.serve(guest);
    releaseMemoryWhenIdle();
  }

  try {
    for (const address of addresses) bound.push(onStdio ? address : await acceptor.listen(address));
    for (const address of onStdio && !code ? [] : bound.map(formatAddress)) {
      // Without its code, a listener is of no use however quiet it is.
      reporter.report(
        { event: "listening", address, code: code?.text },
        code?.isNew ? "always" : "normal",
      );
    }
    if (code?.isNew) reporter.say(invitation(code.text, bound[0], host));
    if (oneStream) {
      const stream = await abortable(oneStream, stop.signal);
      await withProgress(
        stdio!,
        flags,
        reporter,
        (wire) => runOneStream(stream, wire, stop.signal),
      );
    } else {
      const served = onStdio ? serveOne(acceptor, stdio!) : new Promise(() => {});
      await abortable(served, stop.signal).catch(unlessInterrupted);
    }
  } finally {
    await acceptor.close(new CulvertError("broken", "the listener is stopping"));
  }
}

/** Undefined where the flags and the peers file name no service. */
function serverOf(
  flags: Flags,
  peers: KnownPeers | undefined,
  timeout: number,
  { report, muted }: Reporter,
): Server | undefined {
  const service = serviceOf(flags, muted);
  const allow = (flags.allow ?? []).map((rule) => within("--allow", () => parseAllow(rule)));
  const allowListen = (flags["allow-listen"] ?? [])
    .map((rule) => within("--allow-listen", () => parseAllowListen(rule)));
  if (!service && allow.length + allowListen.length === 0 && !peers?.hasRules) {
    return void forbid(flags, ["proxy-protocol"], "without --to or --allow");
  }
  function grantsOf(key: string | undefined): Grants {
    const own = peers?.entry(key);
    return {
      allow: [...allow, ...own?.allow ?? []],
      allowListen: [...allowListen, ...own?.allowListen ?? []],
    };
  }
  const proxyProtocol = Boolean(flags["proxy-protocol"]);
  return new Server({ service, grantsOf, proxyProtocol, timeout, report });
}

function serviceOf({ to, exec, echo }: Flags, muted: boolean): Service | undefined {
  if (exec) return { kind: "exec", command: exec, stderr: muted ? "null" : "inherit" };
  if (echo) return { kind: "echo" };
  if (!to) return;
  const target = within("--to", () => parseTarget(to, "connect"));
  if (target.kind !== "udp") return { kind: "to", target };
  throw usage("--to takes HOST:PORT or unix:PATH", `for datagrams, use --allow ${to}`);
}

function responderAuth(
  credentials: Credentials,
): { auth: ResponderAuth; code?: { text: string; isNew: boolean } } {
  if (credentials.kind === "shared") return { auth: credentials };
  if (credentials.kind === "identity") {
    return { auth: { ...credentials, admits: (key) => credentials.peers.has(key) } };
  }
  const text = credentials.code ?? generateCode();
  if (text.length < MIN_CODE_LENGTH) {
    throw usage(
      `CULVERT_CODE has fewer than ${MIN_CODE_LENGTH} characters`,
      "unset it, and a strong code is made for you",
    );
  }
  return {
    auth: { kind: "code", gate: new CodeGate(text) },
    code: { text, isNew: credentials.code === undefined },
  };
}

function checkStdioCarrier(flags: Flags, addresses: Address[], server: Server | undefined): void {
  if (addresses.length > 1) throw usage("the address - cannot stand beside others");
  forbid(flags, ["from"], "on the address -, whose source is unknown");
  if (!server) {
    throw usage(
      "on the address -, stdin and stdout carry the tunnel, so it needs a service",
      "add --to, --exec, --echo or --allow",
    );
  }
}

async function serveOne(acceptor: Acceptor, wire: Wire): Promise<void> {
  const { session } = await acceptor.admit({ wire, origin: "-" });
  await session.released;
  const cause = await session.ended;
  if (cause) throw cause;
}
