import * as fc from "fast-check";
import { canonicalIp } from "../../lib/address/ip.ts";

export { fc };

const SEED = 20261221;

/** A seeded property test. The last argument is the property, and the others make its inputs. */
export function property(name, ...parts) {
  const check = parts.pop();
  const numRuns = typeof parts[0] === "number" ? parts.shift() : 100;
  const holds = async (...inputs) => void await check(...inputs);
  Deno.test(name, () => fc.assert(fc.asyncProperty(...parts, holds), { seed: SEED, numRuns }));
}

export const bytes = (maxLength, minLength = 0) =>
  fc.uint8Array({ minLength, maxLength, size: "max" });
/** Sizes for `split`. */
export const splits = fc.array(fc.integer({ min: 1, max: 300 }), { minLength: 1, maxLength: 8 });

export const ports = fc.integer({ min: 1, max: 65535 });
/** Names and addresses, each in its one canonical spelling. */
export const hosts = fc.oneof(fc.domain(), fc.oneof(fc.ipV4(), fc.ipV6()).map(canonicalIp));
