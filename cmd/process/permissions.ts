const ALL = ["env", "ffi", "import", "net", "read", "run", "sys", "write"] as const;

export type Needs = Partial<Record<(typeof ALL)[number], boolean>>;

/** Gives up for good every permission but those that are needed, or that `paths` take to open. */
export function keepOnly(needs: Needs, paths: string[] = []): void {
  if (paths.some(takesEveryPermission)) return;
  for (const name of ALL) if (!needs[name]) Deno.permissions.revokeSync({ name });
}

/** Those that the process has now. */
export function granted(): string[] {
  return ALL.filter((name) => Deno.permissions.querySync({ name }).state === "granted");
}

/** Puts the runtime's refusal of a special path into words that say what to do. */
export function explainBarredPath(text: string): { message: string; hint: string } | undefined {
  const message = text.replace(/Requires all access to (".*").*/, "Deno bars the path $1");
  if (message === text) return;
  const hint = "a path in /dev, /proc or /sys needs `deno run -A` with no --deny flag";
  return { message, hint };
}

/** The runtime opens nothing in these folders for a process that has given up any permission. */
function takesEveryPermission(path: string): boolean {
  if (granted().length < ALL.length) return false;
  const folder = path.slice(0, path.lastIndexOf("/") + 1) || ".";
  const places = [path, realPath(path), `${realPath(folder)}/`];
  return path !== "/dev/null" && places.some((place) => /^\/(dev|proc|sys)\//.test(place));
}

function realPath(path: string): string {
  try {
    return Deno.realPathSync(path);
  } catch {
    return path;
  }
}
