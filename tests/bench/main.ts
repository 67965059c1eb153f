// deno task bench [SECTION...] [--rounds N] [--only CONTENDER]... [--chart FILE] [--quick]
import { cpus, release } from "node:os";
import { parseArgs } from "node:util";
import { canMakeNamespaces } from "../support/namespace.ts";
import { missing } from "../support/needs.ts";
import { chart } from "./chart.ts";
import { bulk, latency, links } from "./forwards.ts";
import { library } from "./library.ts";
import { load } from "./load.ts";
import { names } from "./names.ts";
import { distance, networks } from "./networks.ts";
import { compression, options, pipe, seal, startup } from "./pipes.ts";
import { database, web } from "./services.ts";
import { SSH } from "./tunnels.ts";

const SECTIONS = {
  web,
  database,
  pipe,
  seal,
  startup,
  bulk,
  latency,
  links,
  networks,
  distance,
  options,
  compression,
  library,
  load,
  names,
};
const NEEDS = {
  web: ["wrk", "nginx"],
  database: ["pg_lsclusters"],
  seal: ["age"],
  bulk: ["iperf3"],
  options: ["iperf3"],
  names: ["nft"],
};
/** These take minutes a round, so in a whole run they get one. */
const SLOW = ["networks", "distance", "links"];
const IN_NAMESPACES = ["networks", "distance", "names"];

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: "string", default: "3" },
    only: { type: "string", multiple: true },
    chart: { type: "string" },
    quick: { type: "boolean" },
  },
});
if (values.quick) {
  Object.assign(values, { rounds: "1", only: values.only ?? ["culvert", SSH] });
  if (positionals.length === 0) positionals.push("web", "latency", "bulk");
}

function format(value) {
  if (value === undefined) return "";
  return value.toLocaleString("en", {
    maximumFractionDigits: value < 10 ? 2 : value < 100 ? 1 : 0,
  });
}

/** Markdown, with the ratio of the first column to OpenSSH, or else to the second. */
function table(results) {
  const names = [...new Set(Object.values(results).flatMap(Object.keys))];
  const base = names.includes(SSH) ? SSH : names[1];
  const ratio = (row) => base in row ? `${(row[names[0]] / row[base]).toFixed(2)}×` : "";
  const rows = [
    ["", ...names, base && `${names[0]} ÷ ${base}`],
    ...Object.entries(results).map((
      [figure, row],
    ) => [figure, ...names.map((name) => format(row[name])), base && ratio(row)]),
  ].map((row) => row.filter((cell) => cell !== undefined));
  const widths = rows[0].map((_, i) => Math.max(...rows.map((row) => row[i].length)));
  rows.splice(1, 0, widths.map((width, i) => i ? ":".padStart(width, "-") : "-".repeat(width)));
  return rows.map((row) =>
    `| ${row.map((cell, i) => i ? cell.padStart(widths[i]) : cell.padEnd(widths[i])).join(" | ")} |`
  ).join("\n");
}

const unknown = positionals.find((name) => !(name in SECTIONS));
if (unknown) {
  throw new Error(`there is no section ${unknown}, only ${Object.keys(SECTIONS).join(", ")}`);
}
console.log(
  `${cpus().length} × ${
    cpus()[0].model
  }, Linux ${release()}, Deno ${Deno.version.deno}; medians of ${values.rounds} rounds`,
);
const all = {};
for (const name of positionals.length > 0 ? positionals : Object.keys(SECTIONS)) {
  console.log(`\n## ${name}\n`);
  const absent = missing(NEEDS[name] ?? []);
  if (absent.length > 0) {
    console.log(`left out: ${absent.join(" and ")} not installed`);
    continue;
  }
  if (IN_NAMESPACES.includes(name) && !canMakeNamespaces) {
    console.log("left out: no network namespace can be made");
    continue;
  }
  const rounds = positionals.length === 0 && SLOW.includes(name) ? 1 : Number(values.rounds);
  const results = await SECTIONS[name](rounds, values.only);
  console.log(table(results));
  Object.assign(all, results);
}
if (values.chart) Deno.writeTextFileSync(values.chart, chart(all));
