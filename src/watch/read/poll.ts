import type { Database, Entry } from "../../config/config.js";
import { readSourceRows, type SourceRows } from "../../desired/read.js";
import { asOutcome } from "../../plan/look.js";
import type { Run } from "../../run/run.js";
import type { ReadRequest, ReadSources } from "../../sources/source.js";
import type { Context } from "../context.js";
import { databasesOf, entriesOn, filesOf, kindOf } from "../sources/databases.js";
import { settledVersionsOf } from "../sources/file-versions.js";
import type { Family } from "../state/family.js";
import type { Position } from "../state/position.js";

export interface PollRequest {
  readonly family: Family;
  /** The version of its last read, if a read may be skipped while the sources still have that version. */
  readonly version: string | undefined;
}

export type Polled =
  | { readonly kind: "unchanged"; readonly position: Position }
  | {
      readonly kind: "read";
      readonly position: Position;
      /** Those of all the families that were read together. Some may have failed. */
      readonly sources: SourceRows;
      readonly version: string | undefined;
      /** How long the family's own queries took. */
      readonly queryMs: number;
    };

/** Reads families that have the same databases and files. Those that are read see one snapshot of each database. */
export async function poll(context: Context, run: Run, requests: readonly PollRequest[]): Promise<Map<Family, Polled>> {
  const families = requests.map(({ family }) => family);
  const versionsAt = beginPosition(context, families);
  const versions = await versionsOf(context, run, families).catch(asOutcome);
  const unchanged: Polled = { kind: "unchanged", position: versionsAt(0) };
  const versionOf = (family: Family): string | undefined =>
    versions instanceof Error ? undefined : versions.get(family);
  const due = requests
    .filter(({ family, version }) => version === undefined || version !== versionOf(family))
    .map(({ family }) => family);

  const readAt = beginPosition(context, families);
  const queryMs = new Map<Entry["source"], number>();
  const entries = due.flatMap(({ members }) => members);
  const sources: SourceRows =
    versions instanceof Error
      ? new Map(entries.map((entry) => [entry, versions]))
      : await readSourceRows(withReplicaGoal(run, due), entries, undefined, timed(context, queryMs));
  const lags = [...sources.values()].map((rows) => (rows instanceof Error ? 0 : rows.lagMs));
  const position = readAt(Math.max(0, ...lags));
  const isOneSnapshot = [...sources.values()].every((rows) => rows instanceof Error || rows.isSnapshot);

  const polled = new Map<Family, Polled>(families.map((family) => [family, unchanged]));
  for (const family of due) {
    const ownMs = family.members.reduce((sum, { source }) => sum + (queryMs.get(source) ?? 0), 0);
    const own = isOneSnapshot ? position : withoutSharedSnapshots(position);
    polled.set(family, { kind: "read", position: own, sources, version: versionOf(family), queryMs: ownMs });
  }
  return polled;
}

/** Called before a read. What it returns is called after that read, with a replica's known lag. */
function beginPosition({ run, sequence }: Context, families: readonly Family[]): (lagMs: number) => Position {
  const begun = sequence();
  const unixMs = run.clock.unixMs();
  return (lagMs) => {
    const moment = { begun, ended: sequence() };
    const snapshots = new Map(families.flatMap(({ dbs }) => dbs.map((db) => [db, moment])));
    return { ...moment, snapshots, unixMs: unixMs - lagMs };
  };
}

/** For a server that has no snapshots, such as a standalone MongoDB: each query saw a moment of its own. */
function withoutSharedSnapshots(position: Position): Position {
  const { begun, ended } = position;
  return { ...position, snapshots: new Map([...position.snapshots.keys()].map((db) => [db, { begun, ended }])) };
}

function withReplicaGoal(run: Run, families: readonly Family[]): Run {
  const goals = families.flatMap(({ reads }) => reads.replicaGoal ?? []);
  if (goals.length === 0) return run;
  return { ...run, readOptions: { ...run.readOptions, maxAgeMs: run.clock.now() - Math.max(...goals) } };
}

/** Reads as usual, and adds the time that each source's rows took to `queryMs`. */
function timed({ readSources, run: { clock } }: Context, queryMs: Map<Entry["source"], number>): ReadSources {
  const withTiming = <Kept>(request: ReadRequest<Kept>): ReadRequest<Kept> => ({
    ...request,
    async keep(rows, origin) {
      const started = clock.now();
      const kept = await request.keep(rows, origin);
      queryMs.set(request.source, (queryMs.get(request.source) ?? 0) + clock.now() - started);
      return kept;
    },
  });
  return (requests, signal, options) => readSources(requests.map(withTiming), signal, options);
}

/** Two versions of a family are equal only if its rows cannot have changed. It has none where that cannot be known. */
async function versionsOf(
  { connectors }: Context,
  run: Run,
  families: readonly Family[],
): Promise<Map<Family, string>> {
  const entries = families.flatMap(({ members }) => members);
  const ofFiles = await settledVersionsOf(filesOf(entries), run);
  const ofDatabases = new Map<Database, ReadonlyMap<Entry, string> | undefined>();
  const ask = async (db: Database): Promise<void> => {
    ofDatabases.set(db, await connectors[kindOf(db, entries)].versionsOf?.(db, entriesOn(db, entries), run.signal));
  };
  await Promise.all(databasesOf(entries).map(ask));

  const versions = new Map<Family, string>();
  for (const family of families) {
    const own = family.members.flatMap((entry) => databasesOf([entry]).map((db) => ofDatabases.get(db)?.get(entry)));
    const parts = [...ofFiles, ...own];
    if (!parts.includes(undefined)) versions.set(family, parts.join("\n"));
  }
  return versions;
}
