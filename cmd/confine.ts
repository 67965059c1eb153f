import { fastestBackend } from "../lib/crypto/chacha.ts";
import { loadLibc } from "../lib/net/libc.ts";
import { granted, keepOnly, type Needs } from "./permissions.ts";
import type { Reporter } from "./report.ts";

/** Loads what needs FFI, and then gives up every permission but `needs`. */
export function confine(needs: Needs, reporter: Reporter): void {
  loadLibc();
  keepOnly(needs);
  reporter.report({ event: "started", backend: fastestBackend.name, permissions: granted() });
}
