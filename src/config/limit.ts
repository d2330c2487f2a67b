import { FactsyncError } from "../facts/errors.js";
import type { Change } from "../facts/fact.js";
import { quote } from "../facts/print.js";
import type { Limit } from "./config.js";

/** Reads a limit on adds or on removes. A run can add more facts than are stored, but not remove more. */
export function parseLimit(text: string, op: Change["op"]): Limit {
  const [, count, percent] = /^\s*(?:(\d+)|(\d+(?:\.\d+)?) ?%)\s*$/.exec(text) ?? [];
  if (count !== undefined) return { count: Number(count) };
  if (percent !== undefined && (op === "add" || Number(percent) <= 100)) return { percent: Number(percent) };
  const share = op === "add" ? "a percentage" : "0% to 100%";
  throw new FactsyncError(`${quote(text)} is not a limit; give a number of facts, as in 500, or ${share}`);
}
