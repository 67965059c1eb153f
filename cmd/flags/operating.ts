// The ways in which an operator watches `listen`, `connect` and `relay`.
import { usage } from "../../lib/stream/error.ts";
import type { Reporter } from "../report/reporter.ts";
import type { Flags } from "./parse.ts";

/** The files and sockets that they write, for the permissions. */
export function operatingPaths(flags: Flags): string[] {
  return [flags.control ?? [], flags.log ?? []].flat();
}

export function checkLogName(log: string): void {
  if (log === "-") throw usage("--log takes a file", "for every event on stderr, use --json -v");
}

export async function openLog(log: string, reporter: Reporter): Promise<void> {
  checkLogName(log);
  const { LogFile } = await import("../report/log_file.ts");
  reporter.observers.push(new LogFile(log, reporter));
}
