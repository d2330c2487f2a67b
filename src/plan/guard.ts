import type { Entry, Limit } from "../config/config.js";
import type { SourceHealth } from "../desired/read.js";
import type { Change } from "../facts/fact.js";
import { printFact } from "../facts/print.js";
import type { SyncOptions } from "../run/options.js";
import { count, number } from "../support/words.js";

const DEFAULT_PERCENT = 30;
/** How far below its baseline a watched fact type may get by a few removes at a time. */
const TRICKLE_PERCENT = 50;
const WITHIN_WINDOW = " within 10 minutes";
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
  readonly history?: History;
}

/** What a watcher knows of a fact type's last 10 minutes. A single run has no history. */
export interface History {
  /** The fact type's largest size in that time. */
  readonly baseline: number;
  /** For the user's limits: the changes that have passed in that time, and the number that a percentage is of. */
  readonly window: Readonly<Record<Change["op"], { readonly changes: number; readonly stored: number }>>;
  /** If these removes are being judged again, the number that they were set against when they were first held. */
  readonly storedWhenHeld?: number;
}

export type Limits = Pick<SyncOptions, "maxAdd" | "maxRemove">;

export interface Objection {
  readonly entry: Entry;
  readonly op: Change["op"];
  /** The fact type, the numbers and the rule. */
  readonly reason: string;
  /** The flag that lets these changes through. There is none if the source must be mended instead. */
  readonly wayPast?: string;
  /** The number of facts that the changes were set against. */
  readonly stored?: number;
}

/** What the guard has against the changes of each of these fact types. */
export function judge(tallies: ReadonlyMap<Entry, Tally>, limits: Limits): Objection[] {
  return [...tallies].flatMap(([entry, tally]) => objectionsTo(entry, tally, limits));
}

/** What the guard has against a fact type's changes. A flag overrides the entry's limit, and either replaces the defaults. */
export function objectionsTo(entry: Entry, tally: Tally, limits: Limits): Objection[] {
  const found = [
    objectionToRemoves(entry, tally, limits.maxRemove ?? entry.maxRemove),
    objectionToAdds(entry, tally, limits.maxAdd ?? entry.maxAdd),
  ];
  return found.filter((objection) => objection !== undefined);
}

function objectionToRemoves(entry: Entry, tally: Tally, limit: Limit | undefined): Objection | undefined {
  if (tally.remove === 0) return undefined;
  const start = `${printFact(entry.factType)}: would remove`;
  if (entry.denies && tally.skippedRows > 0) {
    // One of the rows that were skipped may be the very ban that now seems to be lifted.
    const skipped = `${count(tally.skippedRows, "row")} that can make no fact`;
    return { entry, op: "remove", reason: `${start} ${count(tally.remove, "fact")} while its source has ${skipped}` };
  }

  const window = limit === undefined ? undefined : tally.history?.window.remove;
  const remove = tally.remove + (window?.changes ?? 0);
  // The adds that came with held removes, or after them, must not make their share look smaller.
  const base = Math.min(window?.stored ?? tally.stored, tally.history?.storedWhenHeld ?? Infinity);
  const stored = tally.history === undefined ? base : Math.max(base, remove);
  const tooMany =
    limit === undefined ? (suspicion({ ...tally, stored }) ?? shrinkage(entry, tally)) : excess(remove, stored, limit);
  if (tooMany === undefined) return undefined;
  const reason = `${start} ${number(remove)} of ${count(stored, "fact")} (${tooMany})${window ? WITHIN_WINDOW : ""}`;
  const past = limit !== undefined && "count" in limit ? remove : "100%";
  return { entry, op: "remove", reason, wayPast: `--max-remove ${past}`, stored: base };
}

function objectionToAdds(entry: Entry, tally: Tally, limit: Limit | undefined): Objection | undefined {
  if (tally.add === 0 || limit === undefined) return undefined;
  const window = tally.history?.window.add;
  const add = tally.add + (window?.changes ?? 0);
  const stored = window?.stored ?? tally.stored;
  const isUncounted = tally.isUncounted && stored === 0;
  const flood = excess(add, stored, limit, isUncounted);
  if (flood === undefined) return undefined;
  const base = isUncounted ? "a number that the store will not tell" : `the ${number(stored)} stored`;
  const what = `${count(add, "fact")} to ${base} (${flood})${window ? WITHIN_WINDOW : ""}`;
  return {
    entry,
    op: "add",
    reason: `${printFact(entry.factType)}: would add ${what}`,
    wayPast: `--max-add ${add}`,
    stored,
  };
}

/** Why the removes look like the work of an empty or wrong source, by the rules that hold without a limit. */
export function suspicion({ remove, stored, sourceIsEmpty, emptyDbs, wasHealthy }: Tally): string | undefined {
  if (sourceIsEmpty && remove >= (wasHealthy ? FEW : 1)) return "its source is empty";
  if (remove < FEW) return undefined;
  if (emptyDbs.length > 0) return `its source is empty in ${emptyDbs.join(" and ")}`;
  return excess(remove, stored, { percent: DEFAULT_PERCENT });
}

/** Why the changes would leave the fact type too far below its baseline. A few removes are given more room than many. */
function shrinkage({ denies }: Entry, { add, remove, stored, history }: Tally): string | undefined {
  if (history === undefined) return undefined;
  const { baseline } = history;
  const missing = baseline - Math.max(0, stored + add - remove);
  const isFew = remove < FEW;
  const limit = isFew && !denies ? TRICKLE_PERCENT : DEFAULT_PERCENT;
  if (missing * 100 <= baseline * limit || (isFew && missing < FEW)) return undefined;
  const share = Math.ceil((missing * 100) / baseline);
  return `that leaves it ${share}% below the ${number(baseline)} that it recently had; the limit is ${limit}%`;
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
