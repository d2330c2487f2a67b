import { setMaxListeners } from "node:events";
import pLimit from "p-limit";
import type { CsvSource, Database, MongoSource, SqlSource } from "../config/config.js";
import { systemClock } from "../support/clock.js";
import { type DatabaseOptions, type Query, readDatabase } from "./database.js";
import type { OpenSnapshot, Warn } from "./driver.js";
import { type Part, readPart } from "./part.js";
import type { ReadOutcome, ReadRequest, ReadSources, RowChunks } from "./source.js";

/** Databases and files that are read at once. */
const CONCURRENCY = 8;

type DatabaseSource = SqlSource | MongoSource;
type Parts<Kept> = ReadonlyMap<ReadRequest<Kept>, Part<Kept>>;
/** Reads one database or one file, and answers the requests that concern it. */
type Job<Kept> = (signal: AbortSignal) => Promise<Parts<Kept>>;

export const readSources: ReadSources = async (requests, outer, { whenStale = "wait", maxAgeMs, ...rest } = {}) => {
  outer.throwIfAborted();
  // Every job listens for the abort; a signal of our own spares the caller's a listener-leak warning.
  const signal = AbortSignal.any([outer]);
  setMaxListeners(0, signal);

  const notBefore = maxAgeMs === undefined ? undefined : systemClock.now() - maxAgeMs;
  const options = { whenStale, notBefore, ...rest };
  const jobs = [
    ...databaseJobs(requests, "postgres", options, () => import("./postgres/index.js")),
    ...databaseJobs(requests, "mysql", options, () => import("./mysql/index.js")),
    ...databaseJobs(requests, "mongodb", options, () => import("./mongodb/index.js")),
    ...csvJobs(requests),
  ];
  const limit = pLimit(CONCURRENCY);
  // Settled, not raced: when this returns, even by rejecting, no socket is open and no `keep` is running.
  const settled = await Promise.allSettled(jobs.map((job) => limit(job, signal)));
  outer.throwIfAborted();
  const answers = settled.map((result) => {
    if (result.status === "rejected") throw result.reason;
    return result.value;
  });
  return requests.map((request) => union(answers.flatMap((parts) => parts.get(request) ?? [])));
};

/** One job for each database of a kind. The driver is loaded by the first to run, so never if there is none. */
function databaseJobs<S extends DatabaseSource, Kept>(
  requests: readonly ReadRequest<Kept>[],
  kind: S["kind"],
  options: DatabaseOptions,
  load: () => Promise<{ openSnapshot: OpenSnapshot<S> }>,
): Job<Kept>[] {
  const open: OpenSnapshot<S> = async (...args) => (await load()).openSnapshot(...args);
  const queries = requests.filter((request): request is Query<S, Kept> => request.source.kind === kind);
  const dbsOf = (source: S): readonly Database[] => source.dbs;
  return [...new Set(queries.flatMap((query) => dbsOf(query.source)))].map((db) => {
    const own = queries.filter((query) => dbsOf(query.source).includes(db));
    return (signal) => readDatabase(db, open, own, signal, options);
  });
}

function csvJobs<Kept>(requests: readonly ReadRequest<Kept>[]): Job<Kept>[] {
  return requests
    .filter((request): request is Query<CsvSource, Kept> => request.source.kind === "csv")
    .map((request) => async (signal) => {
      signal.throwIfAborted();
      async function* read(warn: Warn): RowChunks {
        const { readCsv } = await import("./csv/index.js");
        yield* readCsv(request.source, warn, signal);
      }
      return new Map([[request, await readPart(request, request.source.path, read, signal)]]);
    });
}

/** A fact type with a part missing would lose that part's facts, so one failure is the failure of all. */
function union<Kept>(parts: readonly Part<Kept>[]): ReadOutcome<Kept> {
  const notes = parts.flatMap((part) => part.notes ?? []);
  if (parts.length === 0) return { error: new Error("the source names nothing to read"), notes };
  const kept: Kept[] = [];
  const warnings: string[] = [];
  let lagMs = 0;
  for (const part of parts) {
    if ("error" in part) return { error: part.error, notes };
    kept.push(part.kept);
    warnings.push(...part.warnings);
    lagMs = Math.max(lagMs, part.lagMs ?? 0);
  }
  const lacksSnapshot = parts.some((part) => "kept" in part && part.isSnapshot === false);
  return { parts: kept, warnings, notes, ...(lagMs > 0 && { lagMs }), ...(lacksSnapshot && { isSnapshot: false }) };
}
