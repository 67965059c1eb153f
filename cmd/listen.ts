import { generateCode } from "../lib/crypto/code.ts";
import { type Address, formatAddress } from "../lib/address/address.ts";
import { parseNetwork } from "../lib/address/ip.ts";
import { openStdio, stderrIsStdout } from "../lib/system/stdio.ts";
import { abortable } from "../lib/stream/clock.ts";
import { CulvertError, usage, within } from "../lib/stream/error.ts";
import type { Wire } from "../lib/stream/wire.ts";
import { CodeGate } from "../lib/transport/pairing.ts";
import type { ListenerAuth } from "../lib/transport/listener.ts";
import { Listener } from "../lib/tunnel/listener/listener.ts";
import { awaitOneStream, joinTo, runOneStream } from "../lib/tunnel/one_stream.ts";
import type { Services } from "../lib/tunnel/listener/services.ts";
import { listenerStatus } from "../lib/tunnel/status.ts";
import { confine } from "./process/confine.ts";
import { type Credentials, loadCredentials } from "./keys/credentials.ts";
import { openEnd, outputPaths } from "./stream/ends.ts";
import { type Flags, forbid } from "./flags/parse.ts";
import { releaseMemoryWhenIdle } from "./process/idle_memory.ts";
import { invitation, ownHost } from "./report/invitation.ts";
import { acceptFirst, runLegacy } from "./stream/legacy.ts";
import { legacyOf } from "./flags/legacy.ts";
import { addressesOf, openControl, peersPaths, timingOf } from "./flags/link.ts";
import { withProgress } from "./report/progress.ts";
import type { Reporter } from "./report/reporter.ts";
import { servicesOf } from "./flags/service.ts";
import { onSignal, unlessInterrupted } from "./process/signals.ts";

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
  const services = servicesOf(flags, peers, timeout, reporter);
  if (onStdio) checkStdioCarrier(flags, addresses, services);
  if (services) forbid(flags, ["input", "output", "overwrite"], "with a service or a rule");
  if (flags.once) forbid(flags, ["allow-listen"], "with --once");
  const { auth, code } = listenerAuth(credentials);
  const listener = new Listener({
    auth,
    from,
    timeout,
    keepalive,
    // A process that lives on one connection is not there for the next.
    maxResume: onStdio ? 0 : resume,
    nameOf: (key) => peers?.entry(key)?.name,
    report: reporter.report,
  });

  const signal = onSignal();
  const stdio = onStdio ? openStdio() : undefined;
  const end = services ? undefined : await openEnd(flags, reporter);
  reporter.oneStream = Boolean(stdio || end || flags.once);
  const host = code?.isNew ? ownHost() : "";
  const bound: Address[] = [];
  await using _control = await openControl(
    flags,
    () => listenerStatus(bound, listener, services, peers?.problem),
  );
  const places = [flags.to, flags.allow, flags["allow-listen"]].flat().filter(Boolean) as string[];
  const written = [
    ...[...places, ...flags.positionals].flatMap((place) => /^unix:(.*)/is.exec(place)?.[1] ?? []),
    ...outputPaths(flags),
    flags.control ?? [],
  ].flat();
  // The rules of a peers file can come to name anything.
  const anything = Boolean(services && flags.peers);
  confine(
    {
      net: !onStdio || anything || places.length > 0,
      read: written.length > 0 || Boolean(flags.peers),
      write: written.length > 0 || anything,
      run: Boolean(flags.exec),
    },
    reporter,
    [...written, ...peersPaths(flags)],
  );

  peers?.watch(reporter, () => {
    listener.dismissRevoked();
    services?.leases.endRevoked();
  });
  const stop = new AbortController();
  signal.addEventListener("abort", () => stop.abort(signal.reason));
  if (auth.kind === "code") auth.gate.exhausted.catch((error) => stop.abort(error));
  const join = end ? joinTo(end) : flags.once && services!.open.bind(services);
  const oneStream = join && awaitOneStream(listener, join);
  if (services && !oneStream) {
    listener.onGuest = (guest) => services.serve(guest);
    releaseMemoryWhenIdle();
  }

  try {
    for (const address of addresses) bound.push(onStdio ? address : await listener.listen(address));
    for (const address of onStdio && !code ? [] : bound.map(formatAddress)) {
      // Without its code, a listener is of no use however quiet it is.
      reporter.report(
        { event: "listening", address, code: code?.text },
        code?.isNew ? "always" : "normal",
      );
    }
    if (code?.isNew) reporter.say(invitation(code.text, bound[0], host));
    if (oneStream) {
      const admitted = stdio && serveOne(listener, stdio).then(() => {
        throw new CulvertError("broken", "the peer left without opening a stream");
      });
      const stream = await abortable(Promise.race([oneStream, admitted ?? oneStream]), stop.signal);
      await withProgress(
        stream.end,
        flags,
        reporter,
        // An echo is the channel itself, and has to be known for that.
        (wire) => runOneStream(stream, flags.echo ? stream.channel : wire, stop.signal),
        () => stream.peerSize,
      );
    } else {
      const served = onStdio ? serveOne(listener, stdio!) : new Promise(() => {});
      await abortable(served, stop.signal).catch(unlessInterrupted);
    }
  } finally {
    await listener.close();
  }
}

function listenerAuth(
  credentials: Credentials,
): { auth: ListenerAuth; code?: { text: string; isNew: boolean } } {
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

function checkStdioCarrier(
  flags: Flags,
  addresses: Address[],
  services: Services | undefined,
): void {
  if (addresses.length > 1) throw usage("the address - cannot stand beside others");
  forbid(flags, ["from"], "on the address -, whose source is unknown");
  if (!services) {
    throw usage(
      "on the address -, stdin and stdout carry the tunnel, so it needs a service",
      "add --to, --exec, --echo or --allow",
    );
  }
}

async function serveOne(listener: Listener, wire: Wire): Promise<void> {
  const { session } = await listener.admit({ wire, origin: "-" });
  await session.released;
  const cause = await session.ended;
  if (cause) throw cause;
}
