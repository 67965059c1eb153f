#!/usr/bin/env node
// What npm installs as `culvert`. It can make a command on Windows only of a script for Node.
// Elsewhere, postinstall.cjs puts culvert.sh in its place, unless install scripts are off.
const { spawn } = require("node:child_process");
const { existsSync } = require("node:fs");
const { constants } = require("node:os");
const { join } = require("node:path");
const process = require("node:process");

const windows = process.platform === "win32";
const root = join(__dirname, "..");
const build = `${process.platform}-${process.arch}${process.platform === "linux" ? "-glibc" : ""}`;
const own = ["node_modules", ".."]
  .map((modules) => join(root, modules, "@deno", build, windows ? "deno.exe" : "deno"))
  .find(existsSync);
const main = join(root, "dist", "command", "main.js");
const args = ["run", "-A", "--no-config", "--no-lock", main, ...process.argv.slice(2)];
const env = { ...process.env, DENO_NO_UPDATE_CHECK: "1" };

if (own && !windows) process.execve?.(own, [own, ...args], env);

const child = spawn(own ?? "deno", args, { env, stdio: "inherit" });
// A console sends its signals to Deno as well, and on Windows `kill` would leave it no goodbye.
for (const name of ["SIGINT", "SIGTERM", "SIGHUP", windows ? "SIGBREAK" : "SIGQUIT"]) {
  process.on(name, () => windows || child.kill(name));
}
child.on("error", (error) => {
  console.error(`culvert: cannot start Deno: ${error.message}`);
  process.exit(1);
});
child.on("exit", (code, signal) => process.exit(code ?? 128 + constants.signals[signal]));
