// What a test needs from outside the checkout. Without it the test is skipped, with a notice; in
// CI, whose script provides all of it, that is a failure.
export const ROOT = decodeURIComponent(new URL("../../", import.meta.url).pathname);
const VECTORS = `${ROOT}../shared/vectors`;

function exists(path) {
  try {
    return Boolean(Deno.statSync(path));
  } catch {
    return false;
  }
}

/** The path of a program, or undefined. */
export function which(name) {
  const folders = [...(Deno.env.get("PATH") ?? "").split(":"), "/usr/sbin", "/sbin"];
  return folders.map((folder) => `${folder}/${name}`).find(exists);
}

export function skip(name, why) {
  Deno.test.ignore(`${name} (skipped: ${why})`, () => {});
}

/** A test that is given a reader of the public vectors. */
export function vectorTest(name, body) {
  if (!exists(VECTORS) && !Deno.env.get("CI")) return skip(name, "../shared/vectors is missing");
  Deno.test(name, () =>
    body({
      json: (path) => JSON.parse(Deno.readTextFileSync(`${VECTORS}/${path}`)),
      bytes: (path) => Deno.readFileSync(`${VECTORS}/${path}`),
      list: (path) => Array.from(Deno.readDirSync(`${VECTORS}/${path}`), ({ name }) => name),
    }));
}

/** The names among `programs` that are not installed. */
export function missing(programs) {
  return programs.filter((program) => !which(program));
}
