// Node resets ignored signals and closes inherited descriptors, so a shell launches Deno if it can.
const { chmodSync, copyFileSync, existsSync, renameSync } = require("node:fs");
const process = require("node:process");

const LAUNCHER = "dist/launcher.cjs";

// In a clone, nothing has been built yet.
if (process.platform !== "win32" && existsSync(LAUNCHER)) {
  // By a rename, since the old file may be a hard link into a package manager's store.
  copyFileSync("bin/culvert.sh", `${LAUNCHER}.new`);
  chmodSync(`${LAUNCHER}.new`, 0o755);
  renameSync(`${LAUNCHER}.new`, LAUNCHER);
}
