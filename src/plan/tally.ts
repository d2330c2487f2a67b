import type { Entry } from "../config/config.js";
import { healthOf, project } from "../desired/read.js";
import type { Scope } from "../desired/scope.js";
import { type RowSet, union } from "../diff/row-set.js";
import type { Change, FactType } from "../facts/fact.js";
import type { Run } from "../run/run.js";
import type { Limits, Tally } from "./guard.js";
import { asOutcome, type Changes, hasChanges, type Look, succeeded } from "./look.js";
import { readStored } from "./stored.js";

export type StoredCount = Pick<Tally, "stored" | "isUncounted">;
export type ChangeCounts = Pick<Tally, Change["op"]>;
/** What a fact type's changes are set against. */
export type Standing = Omit<Tally, Change["op"]>;

/** What the guard needs to know of a look: a tally for every configured fact type that one of its changes matches. */
export async function talliesOf(
  run: Run,
  scope: Scope,
  { drifts, sources }: Look,
  limits: Limits = {},
): Promise<Map<Entry, Tally>> {
  const seen = succeeded(drifts);
  const entries = scope.sourcesFor(seen.filter(hasChanges).map((drift) => drift.entry));
  return buildTallies(await countChanges(run, entries, seen), async (entry) => {
    const family = seen.filter((drift) => scope.familyOf(entry).includes(drift.entry));
    const stored = await countStored(run, entry, new Map(family.map((drift) => [drift.entry, drift.stored])), limits);
    return { ...stored, ...healthOf(sources, entry), wasHealthy: false };
  });
}

/** For each of these entries, how many of the changes match its fact type, under whichever fact type they are listed. */
export async function countChanges(
  run: Run,
  entries: readonly Entry[],
  changes: readonly Changes[],
): Promise<Map<Entry, ChangeCounts>> {
  const counts = new Map<Entry, ChangeCounts>();
  for (const entry of entries) {
    const add = await countMatching(run, entry.factType, changes, "add");
    const remove = await countMatching(run, entry.factType, changes, "remove");
    counts.set(entry, { add, remove });
  }
  return counts;
}

/** A tally for each entry that has changes. */
export async function buildTallies(
  counts: ReadonlyMap<Entry, ChangeCounts>,
  standingOf: (entry: Entry) => Standing | Promise<Standing>,
): Promise<Map<Entry, Tally>> {
  const tallies = new Map<Entry, Tally>();
  for (const [entry, { add, remove }] of counts) {
    if (add + remove > 0) tallies.set(entry, { ...(await standingOf(entry)), add, remove });
  }
  return tallies;
}

/** How many distinct facts among these sets of overlapping fact types match `factType`. */
export async function countMatching<Key extends string>(
  run: Run,
  factType: FactType,
  items: readonly ({ readonly factType: FactType } & Record<Key, RowSet>)[],
  key: Key,
): Promise<number> {
  const sets: RowSet[] = [];
  for (const item of items) sets.push(await project(run.workspace, item[key], item.factType, factType));
  const filled = sets.filter(({ rows }) => rows > 0);
  return filled.length > 1 ? (await run.sets.distinct(union(filled))).rows : (filled[0]?.rows ?? 0);
}

/** How many facts the store holds under an entry. `listed` is what has been read of it under the entry's family. */
export async function countStored(
  run: Run,
  entry: Entry,
  listed: ReadonlyMap<Entry, RowSet>,
  limits: Limits,
): Promise<StoredCount> {
  const own = listed.get(entry);
  if (own !== undefined && entry.splitBy === undefined) return { stored: own.rows };
  const sets = [...listed].map(([{ factType }, rows]) => ({ factType, rows }));
  return countUnlisted(run, entry, await countMatching(run, entry.factType, sets, "rows"), limits);
}

/**
 * Where the store is not to list a fact type, or will not, what was `seen` of it has to do. Too low a figure makes the
 * guard stricter, unless it is 0, which would pass for a first load.
 */
async function countUnlisted(
  run: Run,
  entry: Entry,
  seen: number,
  { maxAdd = entry.maxAdd }: Limits,
): Promise<StoredCount> {
  const { factType, splitBy } = entry;
  const mayPassAsFirst = seen === 0 && maxAdd !== undefined && "percent" in maxAdd;
  if (splitBy !== undefined && !mayPassAsFirst) return { stored: seen };
  const listed = await readStored({ ...run, warn() {}, strict: false }, factType).catch(asOutcome);
  if (listed instanceof Error) return { stored: seen, isUncounted: mayPassAsFirst };
  return { stored: listed.rows };
}
