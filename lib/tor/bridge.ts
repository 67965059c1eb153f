// The server side. A bridge line holds only the bridge's public key: that lets anyone in, and lets
// nobody pose as the bridge.
import { dhKey } from "../crypto/key_exchange.ts";
import { formatKey, generateIdentity, parseKeyFile } from "../crypto/keys.ts";
import { formatAddress, formatHostPort } from "../address/address.ts";
import { dial } from "../carrier/dial.ts";
import { listen, type ListeningSocket } from "../carrier/listen.ts";
import { DEFAULT_TIMEOUT, PendingHandshakes } from "../carrier/pending_handshakes.ts";
import { withDeadline } from "../stream/clock.ts";
import { describe, errorCode, ignore, within } from "../stream/error.ts";
import { spliceWires } from "../stream/splice.ts";
import { negotiate, type Wire } from "../stream/wire.ts";
import { listenerHandshake } from "../transport/listener.ts";
import { type ServerSettings, TRANSPORT_NAME } from "./environment.ts";
import { enterExtendedPort, parseCookie } from "./or_port.ts";

/** Anyone with the bridge line gets in, and each costs a connection to tor. */
const MAX_CLIENTS = 8192;

export interface Bridge extends ListeningSocket {
  /** What a client's bridge line needs. */
  args: Record<string, string>;
}

export async function startBridge(
  settings: ServerSettings,
  warn: (message: string) => void,
): Promise<Bridge> {
  const { stateFolder, bind, options } = settings;
  for (const name of options.keys()) {
    if (name !== "pad") warn(`the option ${name} is unknown, and is ignored`);
  }
  const identity = await dhKey(await loadIdentity(stateFolder));
  const auth = { kind: "identity", identity, admits: () => clients < MAX_CLIENTS } as const;
  const pending = new PendingHandshakes(DEFAULT_TIMEOUT);
  let clients = 0;

  async function relay(client: Wire, origin: string): Promise<void> {
    clients++;
    try {
      await spliceWires(
        client,
        await reachTor(settings, origin).catch((error) => {
          warn(`cannot use the ORPort ${formatHostPort(settings.orPort)}: ${describe(error)}`);
          client.abort(error);
          throw error;
        }),
      );
    } finally {
      clients--;
    }
  }
  const listener = await listen({ kind: "tcp", ...bind }, {
    shed: () => pending.shed(),
    receive(incoming): void {
      pending.pass(incoming, (wire, signal) => listenerHandshake(wire, auth, { signal }))
        .then(({ wire }) => relay(wire, incoming.origin))
        .catch(ignore);
    },
  });
  const args = {
    key: formatKey("public", identity.publicKey),
    ...options.get("pad") === "1" && { pad: "1" },
  };
  const fields = Object.entries(args).map((pair) => pair.join("="));
  const line = ["Bridge", TRANSPORT_NAME, formatAddress(listener.address), ...fields].join(" ");
  await Deno.writeTextFile(
    `${stateFolder}/culvert_bridgeline.txt`,
    `# Put in the bridge's public address.\n${line}\n`,
  );
  return { ...listener, args };
}

async function loadIdentity(folder: string): Promise<Uint8Array> {
  const path = `${folder}/culvert_identity`;
  await Deno.mkdir(folder, { recursive: true, mode: 0o700 });
  await Deno.writeTextFile(path, `${generateIdentity()}\n`, { createNew: true, mode: 0o600 })
    .catch((error) => errorCode(error) === "EEXIST" || Promise.reject(error));
  const file = await Deno.readFile(path);
  return within(path, () => parseKeyFile(file, "identity")).bytes;
}

function reachTor({ orPort, cookieFile }: ServerSettings, client: string): Promise<Wire> {
  return withDeadline({ timeout: DEFAULT_TIMEOUT, what: "tor" }, async (signal) => {
    // Read each time, since tor writes a new one whenever it starts.
    const cookie = cookieFile && parseCookie(await Deno.readFile(cookieFile));
    const wire = await dial({ kind: "tcp", ...orPort }, { signal });
    return cookie
      ? await negotiate(wire, signal, () => enterExtendedPort(wire, cookie, TRANSPORT_NAME, client))
      : wire;
  });
}
