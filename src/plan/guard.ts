import type { Entry, Limit } from "../config/config.js";
import type { SourceHealth } from "../desired/read.js";
import type { Change } from "../facts/fact.js";
import { printFact } from "../facts/print.js";
import type { SyncOptions } from "../run/options.js";
import { count, number } from "../support/words.js";

const DEFAULT_PERCENT = 30;
/** Fewer removes than this are never a mass removal, whatever their share. */
export const FEW = 10;

/** The changes that match one configured fact type, whichever fact type called for them, and what they are set against. */
export interface Tally extends SourceHealth {
  readonly add: number;
  readonly remove: number;
  readonly stored: number;
  /** Set when `stored` is 0 only because the store would not list the fact type. That is no first load. */
  readonly isUncounted?: boolean;
  /** Whether an earlier read of this source has passed the guard. Its last few rows may then go like any others. */
  readonly wasHealthy: boolean;
}

export type Limits = Pick<SyncOptions, "maxAdd" | "maxRemove">;

export interface Objection {
  readonly entry: Entry;
  readonly op: Change["op"];
  /** The fact type, the numbers and the rule. */
  readonly reason: string;
  /** The flag that lets these changes through. There is none if the source must be mended instead. */
  readonly wayPast?: string;
}

/** What the guard has against a fact type's changes. A flag overrides the entry's limit, and either replaces the defaults. */
export function objectionsTo(entry: Entry, tally: Tally, limits: Limits): Objection[] {
  const { add, remove, stored } = tally;
  const [maxRemove, maxAdd] = [limits.maxRemove ?? entry.maxRemove, limits.maxAdd ?? entry.maxAdd];
  const objections: Objection[] = [];
  const object = (op: Change["op"], what: string, past: number | string): void => {
    const reason = `${printFact(entry.factType)}: would ${op} ${what}`;
    objections.push({ entry, op, reason, wayPast: `--max-${op} ${past}` });
  };

  const tooMany = maxRemove === undefined ? suspicion(tally) : excess(remove, stored, maxRemove);
  if (entry.denies && tally.skippedRows > 0 && remove > 0) {
    // One of the rows that were skipped may be the very ban that now seems to be lifted.
    const skipped = `${count(tally.skippedRows, "row")} that can make no fact`;
    const reason = `${printFact(entry.factType)}: would remove ${count(remove, "fact")} while its source has ${skipped}`;
    objections.push({ entry, op: "remove", reason });
  } else if (tooMany !== undefined) {
    const past = maxRemove !== undefined && "count" in maxRemove ? remove : "100%";
    object("remove", `${number(remove)} of ${count(stored, "fact")} (${tooMany})`, past);
  }
  const flood = maxAdd === undefined ? undefined : excess(add, stored, maxAdd, tally.isUncounted);
  const held = tally.isUncounted ? "a number that the store will not tell" : `the ${number(stored)} stored`;
  if (flood !== undefined) object("add", `${count(add, "fact")} to ${held} (${flood})`, add);
  return objections;
}

/** Why the removes look like the work of an empty or wrong source, by the rules that hold without a limit. */
export function suspicion({ remove, stored, sourceIsEmpty, emptyDbs, wasHealthy }: Tally): string | undefined {
  if (sourceIsEmpty && remove >= (wasHealthy ? FEW : 1)) return "its source is empty";
  if (remove < FEW) return undefined;
  if (emptyDbs.length > 0) return `its source is empty in ${emptyDbs.join(" and ")}`;
  return excess(remove, stored, { percent: DEFAULT_PERCENT });
}

/** An objection in full. `consequence` is the sentence that says what it means at this point. */
export function explain({ reason, wayPast }: Objection, consequence: string): string {
  const advice = wayPast === undefined ? "Mend or delete those rows." : `If that is right, pass ${wayPast}.`;
  return `${reason}. ${consequence} ${advice}`;
}

/** No percentage applies while nothing is stored, so that a first load passes. */
function excess(changes: number, stored: number, limit: Limit, isUncounted = false): string | undefined {
  const isFirstLoad = stored === 0 && !isUncounted;
  const isOver = "count" in limit ? changes > limit.count : !isFirstLoad && changes * 100 > stored * limit.percent;
  if (!isOver) return undefined;
  const share = stored > 0 ? `${number(Math.ceil((changes * 100) / stored))}%; ` : "";
  return `${share}the limit is ${"count" in limit ? number(limit.count) : `${limit.percent}%`}`;
}
