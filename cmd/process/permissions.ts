import { BARRED_FOLDERS, isBarred } from "../../lib/system/paths.ts";
import { isGranted } from "../../lib/system/permissions.ts";

const ALL = ["env", "ffi", "import", "net", "read", "run", "sys", "write"] as const;

export type Needs = Partial<Record<(typeof ALL)[number], boolean>>;

/** Gives up for good every permission but those that are needed, or that `paths` take to open. */
export function keepOnly(needs: Needs, paths: string[] = []): void {
  if (granted().length === ALL.length && paths.some(isBarred)) return;
  for (const name of ALL) if (!needs[name]) Deno.permissions.revokeSync({ name });
}

/** Those that the process has now. */
export function granted(): string[] {
  return ALL.filter(isGranted);
}

/** Puts the runtime's refusal of a special path into words that say what to do. */
export function explainBarredPath(text: string): { message: string; hint: string } | undefined {
  const message = text.replace(/Requires all access to (".*").*/, "Deno bars the path $1");
  if (message === text) return;
  const hint = `a path in ${BARRED_FOLDERS} needs \`deno run -A\` with no --deny flag`;
  return { message, hint };
}
