import type { Entry } from "../config/config.js";
import { desiredOf, overlapFailure, readSourceRows, type SourceRows } from "../desired/read.js";
import type { Scope } from "../desired/scope.js";
import type { RowSet } from "../diff/row-set.js";
import { FactsyncError } from "../facts/errors.js";
import type { FactType } from "../facts/fact.js";
import type { Run } from "../run/run.js";
import { doubt } from "../run/warnings.js";
import { readStored, readStoredSplit, type StoredSet } from "./stored.js";

/** The changes under one fact type, as its rows. */
export interface Changes {
  readonly factType: FactType;
  readonly add: RowSet;
  readonly remove: RowSet;
}

export interface Failure {
  readonly factType: FactType;
  readonly error: Error;
}

/** How one fact type's two sides differ. */
export interface Drift extends Changes {
  readonly entry: Entry;
  readonly desired: RowSet;
  readonly stored: StoredSet;
}

/** Both sides at about one moment, compared. */
export interface Look {
  readonly drifts: readonly (Drift | Failure)[];
  readonly sources: SourceRows;
  /** On the run's clock, when the last read of the store had ended. */
  readonly storeReadAt: number;
}

export function isFailure(item: Changes | Failure): item is Failure {
  return "error" in item;
}

export function succeeded<T extends Changes>(items: readonly (T | Failure)[]): T[] {
  return items.filter((item): item is T => !isFailure(item));
}

export function hasChanges({ add, remove }: Changes): boolean {
  return add.rows + remove.rows > 0;
}

export function sizeOfPlan(changes: readonly Changes[]): number {
  return changes.reduce((sum, { add, remove }) => sum + add.rows + remove.rows, 0);
}

/** Reads both sides of these entries at the same time, and diffs them. */
export async function look(run: Run, scope: Scope, entries: readonly Entry[]): Promise<Look> {
  let done = 0;
  const onRows = (rows: number): void => {
    done += rows;
    run.sets.expect(done);
    run.progress({ phase: "read", done });
  };
  onRows(0);

  const stored = new Map<Entry, StoredSet | Error>();
  let storeReadAt = run.clock.now();
  const fromStore = async (entry: Entry, read: Promise<StoredSet>): Promise<void> => {
    stored.set(entry, await read.catch(asOutcome));
    storeReadAt = run.clock.now();
  };
  const whole = entries.filter((entry) => entry.splitBy === undefined);
  const [sources] = await Promise.all([
    readSourceRows(run, scope.sourcesFor(entries), onRows),
    ...whole.map((entry) => fromStore(entry, readStored(run, entry.factType, onRows))),
  ]);

  const desired = new Map<Entry, RowSet | Error>();
  for (const entry of entries) {
    const rows = await desiredOf(run.workspace, entry, scope.familyOf(entry), sources);
    desired.set(entry, rows);
    if (entry.splitBy === undefined || rows instanceof Error) continue;
    await fromStore(entry, readStoredSplit(run, entry, entry.splitBy, rows, onRows));
  }
  run.signal.throwIfAborted();

  return { drifts: await compareSides(run, scope, desired, stored), sources, storeReadAt };
}

/** Diffs each entry of `desired` against the store. If one could not be read there, those that overlap it fail too. */
export function compareSides(
  run: Run,
  scope: Scope,
  desired: ReadonlyMap<Entry, RowSet | Error>,
  stored: ReadonlyMap<Entry, StoredSet | Error>,
): Promise<Look["drifts"]> {
  let compared = 0;
  run.progress({ phase: "diff", done: compared, total: desired.size });
  return Promise.all(
    [...desired].map(async ([entry, rows]) => {
      const unread = scope.familyOf(entry).find((other) => stored.get(other) instanceof Error);
      const own = stored.get(entry);
      const held = unread === undefined || own instanceof Error ? own : overlapFailure(unread);
      const drift = await compare(run, entry, rows, held);
      run.progress({ phase: "diff", done: ++compared, total: desired.size });
      return drift;
    }),
  );
}

/** Warns of what `doubtsAbout` finds in each drift. Under `strict` that fails its fact type, and those that overlap it. */
export async function failDoubted(
  run: Run,
  scope: Scope,
  drifts: Look["drifts"],
  doubtsAbout: (drift: Drift) => Promise<readonly string[]>,
): Promise<Look["drifts"]> {
  const failed = new Map<Entry, Error>();
  for (const drift of succeeded(drifts)) {
    const error = doubt(run, drift.factType, await doubtsAbout(drift));
    if (error !== undefined) failed.set(drift.entry, error);
  }
  return drifts.map((drift) => {
    const culprit = isFailure(drift) ? undefined : scope.familyOf(drift.entry).find((entry) => failed.has(entry));
    if (isFailure(drift) || culprit === undefined) return drift;
    return { factType: drift.factType, error: failed.get(drift.entry) ?? overlapFailure(culprit) };
  });
}

async function compare(
  run: Run,
  entry: Entry,
  desired?: RowSet | Error,
  stored?: StoredSet | Error,
): Promise<Drift | Failure> {
  const { factType } = entry;
  if (desired instanceof Error) return { factType, error: desired };
  if (stored instanceof Error) return { factType, error: stored };
  if (desired === undefined || stored === undefined) throw new RangeError("a side was not read");
  const { onlyLeft: add, onlyRight: remove } = await run.sets.difference(desired, stored);
  return { entry, factType, desired, stored, add, remove };
}

/** A read that failed is one fact type's outcome. Anything else, a bug or an abort, ends the run. */
export function asOutcome(error: unknown): Error {
  if (error instanceof FactsyncError) return error;
  throw error;
}
