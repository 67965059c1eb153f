import { CulvertError } from "../lib/stream/error.ts";

const NUMBERS = { SIGHUP: 1, SIGINT: 2, SIGTERM: 15 } as const;
type Name = keyof typeof NUMBERS;

/** After a signal, the goodbyes get this long. */
const LAST_CHANCE_MS = 3000;

export class Interrupted extends CulvertError {
  readonly status: number;
  /** A hang-up is how ssh ends its ProxyCommand after every session, so it is no news to a person. */
  readonly routine: boolean;

  constructor(name: Name) {
    super("local", `stopped by ${name}`);
    this.status = 128 + NUMBERS[name];
    this.routine = name === "SIGHUP";
  }
}

/** Fires on a signal, with an `Interrupted`. Call it before permission to read is given up. */
export function onSignal(): AbortSignal {
  const controller = new AbortController();
  for (const name of Object.keys(NUMBERS) as Name[]) {
    if (name === "SIGHUP" && !endsOnHangUp()) continue;
    Deno.addSignalListener(name, () => {
      const reason = new Interrupted(name);
      setTimeout(() => Deno.exit(reason.status), LAST_CHANCE_MS);
      controller.abort(reason);
    });
  }
  return controller.signal;
}

/** For a server or a forwarder, a signal is the normal way to end. */
export function unlessInterrupted(error: unknown): void {
  if (!(error instanceof Interrupted)) throw error;
}

/** A listener for SIGHUP would undo `nohup`, so there is one only where that is known to be off. */
function endsOnHangUp(): boolean {
  if (Deno.permissions.querySync({ name: "read" }).state !== "granted") return false;
  try {
    return /^SigIgn:\s*\w*[02468ace]$/m.test(Deno.readTextFileSync("/proc/self/status"));
  } catch {
    return false;
  }
}
