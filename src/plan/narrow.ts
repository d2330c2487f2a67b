import { project } from "../desired/read.js";
import type { Scope } from "../desired/scope.js";
import { mapRows, NO_ROWS, type RowSet, union } from "../diff/row-set.js";
import { type Change, type FactType, matches, overlaps } from "../facts/fact.js";
import { factOf } from "../facts/rows.js";
import type { Run } from "../run/run.js";
import { count } from "../support/words.js";
import type { EntryChanges } from "./direction.js";
import type { Objection } from "./guard.js";
import { withoutOtherHalves } from "./hold-together.js";
import {
  type Changes,
  type Drift,
  type Failure,
  hasChanges,
  isFailure,
  type Look,
  look,
  sizeOfPlan,
  succeeded,
} from "./look.js";

type Drifts<T extends Changes = Drift> = readonly (T | Failure)[];

/** Looks at the drifted fact types again after a wait, and keeps the changes that both looks call for. */
export async function recheck(run: Run, scope: Scope, first: Look, seconds: number): Promise<Look> {
  const drifted = succeeded(first.drifts).filter(hasChanges);
  if (drifted.length === 0) return first;
  run.progress({ phase: "wait", done: 0 });
  await run.clock.sleep(seconds * 1000, run.signal);

  const entries = drifted.map(({ entry }) => entry);
  const second = await look(run, scope, entries);
  const agreed = await keepAlsoIn(run, second.drifts, drifted);
  return {
    drifts: first.drifts.map((drift) => agreed.find(({ factType }) => factType === drift.factType) ?? drift),
    sources: new Map([...first.sources, ...second.sources]),
    storeReadAt: second.storeReadAt,
  };
}

/** Keeps only the changes that a reviewed plan holds, and says how the two differ. */
export async function keepReviewed(
  run: Run,
  drifts: Drifts,
  reviewed: readonly Changes[],
  { file, noRemove }: { readonly file: string; readonly noRemove: boolean },
): Promise<Drifts> {
  const sizeOf = async (changes: Drifts<Changes>): Promise<number> =>
    sizeOfPlan(succeeded(await listOnce(run, changes)));
  // Of a fact type that was not read, or a remove under --no-remove, this run cannot say whether it is called for.
  const read = new Set(succeeded(drifts).map(({ factType }) => factType));
  const judged = reviewed.filter(({ factType }) => read.has(factType));
  const planned = await sizeOf(noRemove ? await withoutRemoves(judged) : judged);
  const found = await sizeOf(drifts);
  const agreed = await keepAlsoIn(run, drifts, reviewed);
  const kept = await sizeOf(agreed);
  if (kept < found) run.warn(`${count(found - kept, "change")} left out: not in ${file}`);
  if (kept < planned) run.warn(`${count(planned - kept, "change")} in ${file} no longer called for`);
  return agreed;
}

/** Keeps only the changes that `others` holds too, under the same fact type. */
function keepAlsoIn(run: Run, drifts: Drifts, others: readonly Changes[]): Promise<Drifts> {
  return rewrite(drifts, (drift, op) =>
    run.sets.intersect(drift[op], others.find(({ factType }) => factType === drift.factType)?.[op] ?? NO_ROWS),
  );
}

export function withoutRemoves<T extends Changes>(drifts: Drifts<T>): Promise<Drifts<T>> {
  return rewrite(drifts, async (drift, op) => (op === "add" ? drift.add : NO_ROWS));
}

/** Leaves out every change that one of the guard's objections covers, and the other half of each role change among them. */
export async function withoutObjected<T extends EntryChanges>(
  run: Run,
  drifts: Drifts<T>,
  objections: readonly Objection[],
): Promise<Drifts<T>> {
  return (await holdBack(run, drifts, objections)).kept;
}

/** What `withoutObjected` keeps, and how many changes it leaves out only as the other half of a role change. */
export async function holdBack<T extends EntryChanges>(
  run: Run,
  drifts: Drifts<T>,
  objections: readonly Objection[],
): Promise<{ readonly kept: Drifts<T>; readonly otherHalfCount: number }> {
  const unobjected = await filterByObjections(run, drifts, objections, "uncovered");
  // A ban that stays because of a bad row casts no doubt on the rest of the source, so it keeps no new ban out.
  const overLimit = objections.filter(({ wayPast }) => wayPast !== undefined);
  const objected = await filterByObjections(run, drifts, overLimit, "covered");
  const before = succeeded(unobjected);
  const after = await withoutOtherHalves(run, succeeded(objected), before);
  const kept = unobjected.map((drift) => (isFailure(drift) ? drift : (after[before.indexOf(drift)] ?? drift)));
  return { kept, otherHalfCount: sizeOfPlan(before) - sizeOfPlan(after) };
}

/** Keeps either the changes that an objection covers, under whichever fact type they are listed, or all the others. */
function filterByObjections<T extends Changes>(
  run: Run,
  drifts: Drifts<T>,
  objections: readonly Objection[],
  wanted: "covered" | "uncovered",
): Promise<Drifts<T>> {
  const wantsCovered = wanted === "covered";
  return rewrite(drifts, async ({ factType, ...rows }, op) => {
    const held = objections.filter((found) => found.op === op && overlaps(found.entry.factType, factType));
    if (held.length === 0) return wantsCovered ? NO_ROWS : rows[op];
    if (held.some(({ entry }) => entry.factType === factType)) return wantsCovered ? rows[op] : NO_ROWS;
    return mapRows(run.workspace, rows[op], (row) => {
      const isCovered = held.some(({ entry }) => matches(entry.factType, factOf(factType, row)));
      return isCovered === wantsCovered ? row : undefined;
    });
  });
}

/** Leaves a change that several overlapping fact types call for to the first of them. */
export function listOnce<T extends Changes>(run: Run, drifts: Drifts<T>): Promise<Drifts<T>> {
  const all = succeeded(drifts);
  const asRowsOf = (factType: FactType, op: Change["op"], earlier: readonly T[]): Promise<RowSet[]> =>
    Promise.all(earlier.map((other) => project(run.workspace, other[op], other.factType, factType)));
  return rewrite(drifts, async (drift, op) => {
    const taken = union(await asRowsOf(drift.factType, op, all.slice(0, all.indexOf(drift))));
    return taken.rows === 0 ? drift[op] : run.sets.subtract(drift[op], taken);
  });
}

function rewrite<T extends Changes>(
  drifts: Drifts<T>,
  narrow: (drift: T, op: Change["op"]) => Promise<RowSet>,
): Promise<Drifts<T>> {
  return Promise.all(
    drifts.map(async (drift) => {
      if (isFailure(drift) || !hasChanges(drift)) return drift;
      const [add, remove] = await Promise.all([narrow(drift, "add"), narrow(drift, "remove")]);
      return { ...drift, add, remove };
    }),
  );
}
