// Habits from netcat that are valid here, or can be made so. habits.ts explains those that fail.
import { canonicalIp } from "../../lib/address/ip.ts";

export const isNumber = (word = ""): boolean => /^\d+$/.test(word);

/** A bare IPv6 address gets its brackets. */
export function withPort(host: string, port: string): string {
  return `${/^[^[]*:/.test(host) ? `[${host}]` : host}:${port}`;
}

/** `HOST PORT` becomes `HOST:PORT`. A host alone is no address, so nothing is lost. */
export function joinHostsAndPorts(words: string[]): string[] {
  const joined: string[] = [];
  for (const word of words) {
    const host = joined.at(-1) ?? "";
    const isHost = !isNumber(host) && (/^(\*|\w[\w.-]*|\[.*\])$/.test(host) || canonicalIp(host));
    if (!isHost || !isNumber(word)) joined.push(word);
    else joined[joined.length - 1] = withPort(host, word);
  }
  return joined;
}

/** netcat's `-q SECONDS` reads here as `--quiet` and one more port. */
export function portAfterQuiet(args: string[], addresses: string[]): string | undefined {
  const port = args.find((word, i) => isNumber(word) && /^-[vn]*q$/.test(args[i - 1] ?? ""));
  return port && Number(port) < 1024 && addresses.length > 1 ? port : undefined;
}
