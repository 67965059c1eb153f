#!/bin/sh
# `culvert` on Linux and macOS. Deno replaces this shell, so signals and the exit status pass.
root=$(dirname "$(dirname "$(readlink -f "$0")")")
deno=deno
for candidate in "$root"/../@deno/*/deno "$root"/node_modules/@deno/*/deno; do
  if [ -x "$candidate" ]; then deno=$candidate; fi
done
DENO_NO_UPDATE_CHECK=1 exec "$deno" run -A --no-config --no-lock "$root/dist/command/main.js" "$@"
