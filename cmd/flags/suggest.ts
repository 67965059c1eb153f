/** A hint that names the candidate nearest to a mistyped `word`, if one is near. */
export function suggest(word: string, candidates: string[]): string | undefined {
  const typed = word.toLowerCase().slice(0, 40);
  const [best] = candidates
    .map((name) => ({
      name,
      cost: typed.length > 3 && name.startsWith(typed) ? 1 : editDistance(typed, name),
    }))
    .sort((a, b) => a.cost - b.cost);
  return best?.cost <= Math.min(3, Math.floor(typed.length / 2.5))
    ? `did you mean ${best.name}?`
    : undefined;
}

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min(next[j] + 1, row[j + 1] + 1, row[j] + Number(a[i] !== b[j])));
    }
    row = next;
  }
  return row[b.length];
}
