// Reads a command line that may hold the flags of netcat and ssh beside ours. It never fails.
import { type FlagName, FLAGS, specOf, spellingsOf } from "./table.ts";

export type Option = [flag: string, value?: string];

const WITH_VALUE = new Set([
  ..."-p -w -i -e -c -x -s --port --sh-exec --code".split(" "),
  ...(Object.keys(FLAGS) as FlagName[]).filter((name) => specOf(name).value).flatMap(spellingsOf),
]);

export function readLoosely(args: string[]): { options: Option[]; words: string[] } {
  const rest = [...args];
  const options: Option[] = [];
  const words: string[] = [];
  const next = (): string | undefined => /^-./.test(rest[0] ?? "") ? undefined : rest.shift();

  function readCluster(letters: string): void {
    const [flag, tail] = [`-${letters[0]}`, letters.slice(1)];
    // netcat's -k is a switch, as in -lkp 9000.
    const isSwitch = !WITH_VALUE.has(flag) || flag === "-k" && /^[lvnpu]+$/.test(tail);
    if (
      flag === "-q" &&
      isDelay(tail || rest[0], tail ? [...words, ...rest] : [...words, ...rest.slice(1)])
    ) {
      options.push([flag, tail || rest.shift()]);
    } else if (isSwitch) {
      options.push([flag]);
      if (tail) readCluster(tail);
    } else {
      options.push([flag, tail || next()]);
    }
  }

  for (let word; (word = rest.shift()) !== undefined;) {
    const [, long, value] = /^(--[^=]+)(?:=(.*))?$/s.exec(word) ?? [];
    if (long) options.push([long, value ?? (WITH_VALUE.has(long) ? next() : undefined)]);
    else if (/^-[^-]/.test(word)) readCluster(word.slice(1));
    else if (word !== "--") words.push(word);
  }
  return { options, words };
}

/** A small number after `-q` is netcat's delay, if a port stands elsewhere. */
function isDelay(value = "", others: string[]): boolean {
  return /^(-1|\d{1,2})$/.test(value) && others.some((word) => /(^|:)\d+$/.test(word));
}
