import { CulvertError, ignore } from "../../lib/stream/error.ts";
import {
  disarmSignal,
  ignoreSignal,
  isIgnored,
  unblockSignals,
} from "../../lib/system/inherited.ts";

const IS_LINUX = Deno.build.os === "linux";

/** The signals that would end the process, as far as the runtime lets us hear them. */
const NUMBERS: Partial<Record<Deno.Signal, number>> = {
  SIGHUP: 1,
  SIGINT: 2,
  SIGQUIT: 3,
  SIGTRAP: 5,
  SIGABRT: 6,
  SIGALRM: 14,
  SIGTERM: 15,
  SIGXCPU: 24,
  SIGXFSZ: 25,
  SIGVTALRM: 26,
  SIGPROF: 27,
  ...IS_LINUX
    ? { SIGBUS: 7, SIGUSR2: 12, SIGSTKFLT: 16, SIGIO: 29, SIGPWR: 30, SIGSYS: 31 }
    : { SIGBUS: 10, SIGSYS: 12, SIGUSR2: 31 },
};
const LINUX_SIGUSR1 = 10;

/** After a signal, the goodbyes get this long. */
const LAST_CHANCE_MS = 3000;
/** Where the runtime opens its debugger on SIGUSR1. */
const DEBUGGER = { hostname: "127.0.0.1", port: 9229 };
/** The runtime acts on a signal within a turn of the event loop. */
const DEBUGGER_GUARD_MS = 100;

let fatal: Deno.Signal[] = [];

export class Interrupted extends CulvertError {
  readonly status: number;
  /** A hang-up is how ssh ends its ProxyCommand after every session, so it is no news to a person. */
  readonly routine: boolean;

  constructor(name: Deno.Signal) {
    super("local", `stopped by ${name}`);
    this.status = 128 + NUMBERS[name]!;
    this.routine = name === "SIGHUP";
  }
}

/** Call this first of all: half a second after the start, the runtime sets handlers of its own. */
export function prepareSignals(): void {
  // What the parent ignored stays ignored. But a script's `&` ignores SIGINT unasked.
  fatal = (Object.keys(NUMBERS) as Deno.Signal[]).filter((name) =>
    name === "SIGINT" || name === "SIGTERM" || !isIgnored(NUMBERS[name]!)
  );
  // The runtime sets its handler for a signal only once, so ours can replace it after that.
  listen("SIGUSR1", keepDebuggerShut);
  disarmSignal(LINUX_SIGUSR1);
  if (!fatal.includes("SIGHUP")) {
    listen("SIGHUP", ignore);
    ignoreSignal(NUMBERS.SIGHUP!);
  }
  // If it stayed ignored, the system would throw away the statuses of our commands.
  listen("SIGCHLD", ignore);
  unblockSignals();
}

/** Fires on a signal, with an `Interrupted`. */
export function onSignal(): AbortSignal {
  const controller = new AbortController();
  for (const name of fatal) {
    listen(name, () => {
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

function listen(name: Deno.Signal, listener: () => void): void {
  try {
    Deno.addSignalListener(name, listener);
  } catch { /* This system has no such signal. */ }
}

/**
 * Without libc, SIGUSR1 cannot be kept from the runtime. Mostly we hear of it first, and take the
 * debugger's port for a moment. When the runtime was quicker, its debugger is closed at once.
 */
function keepDebuggerShut(): void {
  const { close } = process.getBuiltinModule("node:inspector");
  close();
  let port: Deno.Listener | undefined;
  try {
    if (Deno.permissions.querySync({ name: "net" }).state === "granted") {
      port = Deno.listen(DEBUGGER);
    }
  } catch { /* It is taken, which does as well. */ }
  const closing = setInterval(close);
  setTimeout(() => {
    clearInterval(closing);
    port?.close();
    close();
  }, DEBUGGER_GUARD_MS);
}
