import { parseConfig } from "../../cmd/flags/config.ts";
import { parseDuration } from "../../cmd/flags/duration.ts";
import { findCommand, parseFlags } from "../../cmd/flags/parse.ts";
import { assert, throwsAs } from "../support/assert.ts";
import { utf8 } from "../support/data.ts";
import { fc, property } from "../support/property.ts";

const PARTS = [["-k", "listen"], ["-vn"], ["--timeout=5"], ["-L1:a:2"], ["--pad"], [
  "connect",
  "-",
]];

property(
  "flags may stand anywhere, even before the command",
  fc.shuffledSubarray(PARTS, { minLength: PARTS.length }),
  (parts) => {
    const { command, args } = findCommand(parts.flat());
    assert.deepEqual(parseFlags(command, args), {
      key: "listen",
      verbose: true,
      "no-stdin": true,
      timeout: "5",
      local: ["1:a:2"],
      pad: true,
      positionals: ["-"],
    });
  },
);

property(
  "a config file means what the same flags mean",
  fc.array(fc.stringMatching(/^[a-z][ -~]*$/), { minLength: 1 }),
  (rules) => {
    const file = `echo = true\nprogress = false\nALLOW_LISTEN = ${
      JSON.stringify(rules)
    }\naddress = 80`;
    const args = [
      "80",
      "--echo",
      "--no-progress",
      ...rules.flatMap((rule) => ["--allow-listen", rule]),
    ];
    assert.deepEqual(parseConfig("listen", utf8(file)), parseFlags("listen", args));
  },
);

property("a duration is the same in each unit", fc.integer({ min: 1, max: 10_000 }), (n) => {
  for (const text of [`${n * 6000}ms`, `${n * 6}`, `${n * 6}S`, `${n / 10}m`]) {
    assert.equal(parseDuration(text, 0), n * 6000);
  }
});

Deno.test("a duration outside its range is refused", () => {
  for (const text of ["", "-1", "1e3", "0", "25d"]) throwsAs(() => parseDuration(text, 1), "usage");
});
