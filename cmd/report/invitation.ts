// The `connect` command that a listener prints around its one-time code.
import { type Address, formatAddress } from "../../lib/address/address.ts";
import { isUnspecified } from "../../lib/address/ip.ts";
import type { NamedMeeting } from "../flags/names.ts";
import type { End } from "../stream/ends.ts";

/** `host` is the address by which another machine is most likely to reach this one. */
export function invitation(
  code: string,
  bound: Address | undefined,
  host: string,
  meeting: NamedMeeting | undefined,
  ending: string,
): string {
  const command = (...words: string[]): string =>
    `\n\n    ${
      [`CULVERT_CODE=${code} culvert connect`, ...words.map(shellWord)].join(" ")
    }${ending}\n`;
  const address = bound &&
    formatAddress("host" in bound && isUnspecified(bound.host) ? { ...bound, host } : bound);
  if (!meeting) return `On the other machine, run:${command(address!)}`;
  const { name, relays } = meeting;
  const byName = command(
    ...name ? ["--name", name] : [],
    ...relays.flatMap(({ address }) => ["--relay", address]),
  );
  if (relays.some(({ place }) => "headers" in place)) {
    return `On the other machine, add the relay's password or --header to this, and run it:${byName}`;
  }
  if (relays.length > 0) return `On the other machine, run:${byName}`;
  return `On another machine of this network, run:${byName}\nIf multicast is blocked, add the address ${address}.\n`;
}

/** What follows the command, so that the other end saves what we send, or sends what we save. */
export function endingFor(end: End | undefined, input: string | undefined): string {
  if (end?.direction === "sends") {
    return ` -o ${shellWord(/(?:^|[/\\])(\w[^/\\\p{C}]*)$/u.exec(input ?? "")?.[1] ?? "received")}`;
  }
  if (end?.direction !== "receives") return "";
  // Only a person can fill in the name; a script gets a line that runs as it is.
  return Deno.stderr.isTerminal()
    ? " < FILE\n\nFILE is the file to send."
    : "\n\nAdd < FILE to send a file.";
}

export function shellWord(text: string): string {
  return /^[\w:./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
