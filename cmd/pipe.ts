import { abortable } from "../lib/stream/clock.ts";
import { usage } from "../lib/stream/error.ts";
import { copy } from "../lib/stream/splice.ts";
import type { Wire } from "../lib/stream/wire.ts";
import { legacyWire } from "../lib/transport/legacy.ts";
import { openFrom, sealTo } from "../lib/transport/sealed_file.ts";
import { confine } from "./process/confine.ts";
import { openEnd, outputPaths } from "./stream/ends.ts";
import { type Flags, limitPositionals } from "./flags/parse.ts";
import { legacyOf } from "./flags/legacy.ts";
import { withProgress } from "./report/progress.ts";
import type { Reporter } from "./report/reporter.ts";
import { loadSharedKey } from "./keys/secrets.ts";
import { onSignal } from "./process/signals.ts";

export async function run(flags: Flags, reporter: Reporter): Promise<void> {
  limitPositionals(flags, 0, "culvert pipe [-d] -k FILE < INPUT > OUTPUT");
  const legacy = legacyOf(flags, reporter);
  const key = legacy ? undefined : loadSharedKey(flags, reporter);
  const paths = outputPaths(flags);
  if (!flags.decrypt && paths.length === 0 && Deno.stdout.isTerminal()) {
    throw usage(
      "encrypted data is not written to a terminal",
      "redirect stdout, or add -d to decrypt",
    );
  }
  const signal = onSignal();
  const end = await openEnd(flags, reporter, false);
  confine({ read: paths.length > 0, write: paths.length > 0 }, reporter, paths);

  async function filter(wire: Wire): Promise<void> {
    const sealed = legacy
      ? legacyWire(wire, legacy)
      : await (flags.decrypt ? openFrom(wire, key!) : sealTo(wire, key!, flags));
    await (flags.decrypt ? copy(sealed, wire) : copy(wire, sealed));
  }
  await withProgress(end, flags, reporter, (wire) => abortable(filter(wire), signal));
}
