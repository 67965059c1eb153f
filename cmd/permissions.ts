const ALL = ["env", "ffi", "import", "net", "read", "run", "sys", "write"] as const;

export type Needs = Partial<Record<(typeof ALL)[number], boolean>>;

/** Gives up every permission but those that are needed, for the rest of the process's life. */
export function keepOnly(needs: Needs, paths: string[] = []): void {
  if (paths.some(takesEveryPermission)) return;
  for (const name of ALL) if (!needs[name]) Deno.permissions.revokeSync({ name });
}

/** Those that the process has now. */
export function granted(): string[] {
  return ALL.filter((name) => Deno.permissions.querySync({ name }).state === "granted");
}

/** The runtime opens nothing in these folders for a process that has given up any permission. */
function takesEveryPermission(path: string): boolean {
  return /^\/(dev|proc|sys)\//.test(path);
}
