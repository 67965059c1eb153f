import { openStdio } from "../lib/net/stdio.ts";
import { abortable } from "../lib/stream/clock.ts";
import { usage } from "../lib/stream/error.ts";
import { copy } from "../lib/stream/splice.ts";
import type { Wire } from "../lib/stream/wire.ts";
import { legacyWire } from "../lib/transport/legacy.ts";
import { openFrom, sealTo } from "../lib/transport/sealed_file.ts";
import { confine } from "./confine.ts";
import { type Flags, limitPositionals } from "./flags.ts";
import { legacyOf } from "./legacy_flags.ts";
import { withProgress } from "./progress.ts";
import type { Reporter } from "./report.ts";
import { loadSharedKey } from "./secrets.ts";
import { onSignal } from "./signals.ts";

export async function run(flags: Flags, reporter: Reporter): Promise<void> {
  limitPositionals(flags, 0, "culvert pipe [-d] -k FILE < INPUT > OUTPUT");
  const legacy = legacyOf(flags, reporter);
  const key = legacy ? undefined : loadSharedKey(flags, reporter);
  if (!flags.decrypt && Deno.stdout.isTerminal()) {
    throw usage(
      "encrypted data is not written to a terminal",
      "redirect stdout, or add -d to decrypt",
    );
  }
  const stdio = openStdio({ noInput: flags["no-stdin"] });
  const signal = onSignal();
  confine({}, reporter);

  async function filter(wire: Wire): Promise<void> {
    const sealed = legacy
      ? legacyWire(wire, legacy)
      : await (flags.decrypt ? openFrom(wire, key!) : sealTo(wire, key!, flags));
    await (flags.decrypt ? copy(sealed, wire) : copy(wire, sealed));
  }
  await withProgress(stdio, flags, reporter, (wire) => abortable(filter(wire), signal));
}
