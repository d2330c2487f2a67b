import { compareBytes, type ValuePattern } from "../facts/fact.js";
import { printFact } from "../facts/print.js";
import type { Answer } from "./engine/table.js";
import { covers, isGround, patternOf, splitByType, type Tuple } from "./engine/terms.js";
import { TupleMap } from "./engine/tuple-map.js";
import { UnlistableError } from "./errors.js";

/** Distinct tuples that say exactly what the answers do, each variable of one type. Throws if there are none such. */
export function listed(predicate: string, answers: readonly Answer[]): Tuple[] {
  const whole = answers.filter(({ partial }) => !partial).map(({ tuple }) => tuple);
  const open = whole.filter((tuple) => !isGround(tuple));
  for (const { tuple, partial } of answers) {
    if (!partial || open.some((wider) => covers(wider, tuple))) continue;
    throw new UnlistableError(
      `${printFact({ predicate, args: tuple.map(patternOf) })} cannot be listed: it holds for all values but some, ` +
        "or is bounded only by a comparison. Ask about particular values instead.",
    );
  }

  const tuples: Tuple[] = whole.filter(isGround);
  const seen = new TupleMap<true>();
  for (const tuple of open.flatMap((each) => splitByType(each))) {
    if (seen.get(tuple)) continue;
    seen.insert(tuple, true);
    tuples.push(tuple);
  }
  return tuples;
}

/** By type, then by id, bytewise, with "any" first. */
export function compareValues(a: ValuePattern, b: ValuePattern): number {
  return compareParts(a.type, b.type) || compareParts(a.id, b.id);
}

export function compareArguments(a: readonly ValuePattern[], b: readonly ValuePattern[]): number {
  for (const [i, value] of a.entries()) {
    const other = b[i];
    const order = other ? compareValues(value, other) : 1;
    if (order !== 0) return order;
  }
  return a.length - b.length;
}

function compareParts(a: string | null, b: string | null): number {
  if (a === b) return 0;
  return a === null || b === null ? Number(b === null) - Number(a === null) : compareBytes(a, b);
}
