import type { Entry } from "../config/config.js";
import { healthOf, project } from "../desired/read.js";
import type { Scope } from "../desired/scope.js";
import { type RowSet, union } from "../diff/row-set.js";
import type { Change, FactType } from "../facts/fact.js";
import type { Run } from "../run/run.js";
import type { Limits, Tally } from "./guard.js";
import { asOutcome, type Drift, hasChanges, type Look, succeeded } from "./look.js";
import { readStored } from "./stored.js";

export type StoredCount = Pick<Tally, "stored" | "isUncounted">;

/** What the guard needs to know of a look: a tally for every configured fact type that one of its changes may match. */
export async function talliesOf(
  run: Run,
  scope: Scope,
  { drifts, sources }: Look,
  limits: Limits = {},
): Promise<Map<Entry, Tally>> {
  const seen = succeeded(drifts);
  const tallies = new Map<Entry, Tally>();
  for (const entry of scope.sourcesFor(seen.filter(hasChanges).map((drift) => drift.entry))) {
    const family = seen.filter((drift) => scope.familyOf(entry).includes(drift.entry));
    tallies.set(entry, {
      ...(await countsOf(run, entry, family, limits)),
      ...healthOf(sources, entry),
      wasHealthy: false,
    });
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

async function countsOf(
  run: Run,
  entry: Entry,
  family: readonly Drift[],
  limits: Limits,
): Promise<Pick<Tally, Change["op"]> & StoredCount> {
  const { factType, splitBy } = entry;
  const own = family.find((drift) => drift.entry === entry);
  const [add, remove] = [
    await countMatching(run, factType, family, "add"),
    await countMatching(run, factType, family, "remove"),
  ];
  if (add + remove === 0 || (own !== undefined && splitBy === undefined))
    return { add, remove, stored: own?.stored.rows ?? 0 };
  return {
    add,
    remove,
    ...(await countUnlisted(run, entry, await countMatching(run, factType, family, "stored"), limits)),
  };
}

/**
 * Where the store is not to list a fact type, or will not, what was `seen` of it has to do. Too low a figure makes the
 * guard stricter, unless it is 0, which would pass for a first load.
 */
export async function countUnlisted(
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
