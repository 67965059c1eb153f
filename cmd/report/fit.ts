/** The parts of a line of progress that can go, the least missed first: bar, rate, time. */
const SPARE = [/^\[[#-]*\] /, /, [^,]*\/s/, /, [^,]*$/];

/** Shortens a line of progress to the terminal's width, since one that wraps cannot be redrawn. */
export function fitProgress(line: string): string {
  // Some terminals wrap as soon as their last column is filled.
  const room = columns() - 1;
  for (const part of SPARE) if (line.length > room) line = line.replace(part, "");
  return line.slice(0, room);
}

/** Asked each time, since a window can be resized. */
function columns(): number {
  try {
    return Deno.consoleSize().columns || Infinity;
  } catch {
    return Infinity;
  }
}
