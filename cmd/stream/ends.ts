// What one stream is joined to at this end: stdin and stdout, or files or a command in their place.
import { examine } from "../../lib/system/descriptors.ts";
import { openStdio, type Stdio } from "../../lib/system/stdio.ts";
import type { ChannelWire } from "../../lib/session/channel.ts";
import { ignore, usage } from "../../lib/stream/error.ts";
import type { Wire } from "../../lib/stream/wire.ts";
import { runService } from "../../lib/tunnel/streams.ts";
import type { Flags } from "../flags/parse.ts";
import type { Reporter } from "../report/reporter.ts";

export interface End extends Stdio {
  /** Whether stdin is read, and stdout written. */
  uses: { stdin: boolean; stdout: boolean };
  /** The way that the data is meant to flow, where files and pipes show it. */
  direction?: "sends" | "receives";
}

/** The file of `-o`, whose name is given only at the end. */
export function outputPaths({ output }: Flags): string[] {
  return output && output !== "-" ? [output] : [];
}

export function checkEndFlags(flags: Flags): void {
  const { input, output, overwrite } = flags;
  if (input && flags["no-stdin"] && input === "-") {
    throw usage("-n and --input - exclude one another");
  }
  if (overwrite && !output) throw usage("--overwrite needs -o FILE");
}

/** A `peer` is at the other end of a network; `pipe` has none. Call it before `confine`. */
export async function openEnd(flags: Flags, reporter: Reporter, peer = true): Promise<End> {
  const { input, output, overwrite } = flags;
  checkEndFlags(flags);
  const [outputPath] = outputPaths(flags);
  const source = input && input !== "-"
    ? await (await import("../../lib/system/input_file.ts")).openInputFile(input)
    : undefined;
  const sink = outputPath
    ? await (await import("../../lib/system/output_file.ts")).openOutputFile(
      outputPath,
      !!overwrite,
    )
    : undefined;
  const stdin = input === "-" || !(input || flags["no-stdin"] || peer && output);
  const stdio = openStdio({
    noInput: !stdin,
    noOutput: Boolean(sink),
    terminalFollowsOutput: peer,
    mayBlock: !peer,
    onIdleInput: () =>
      peer &&
      reporter.warn("the peer has finished; waiting for stdin to end (-n does not read it)"),
  });
  const sends = Boolean(source) || stdin && holdsData(0, Deno.stdout);
  const receives = Boolean(sink) || holdsData(1, Deno.stdin);
  return {
    uses: { stdin, stdout: !sink },
    direction: sends === receives ? undefined : sends ? "sends" : "receives",
    inputSize: source ? source.size : stdio.inputSize,
    read: (source ?? stdio).read,
    write: (sink ?? stdio).write,
    async end(): Promise<void> {
      await sink?.end();
      await stdio.end();
    },
    abort(reason): void {
      sink?.abort(reason);
      stdio.abort(reason);
    },
  };
}

/** A program that starts us pipes both, so a pipe tells something only opposite a terminal. */
function holdsData(fd: 0 | 1, opposite: { isTerminal(): boolean }): boolean {
  const { kind } = examine(fd);
  return kind === "file" || kind === "pipe" && opposite.isTerminal();
}

/** It keeps our terminal, on which it may ask for a password. It starts once the peer has accepted. */
export function joinCommand(command: string, channel: ChannelWire): Wire {
  const started = channel.accepted.then(() => runService(command, channel, { ownGroup: false }));
  return {
    read: async () => await (await started).read(),
    write: async (chunk) => await (await started).write(chunk),
    end: async () => await (await started).end(),
    abort: (reason) => void started.then((wire) => wire.abort(reason), ignore),
  };
}
