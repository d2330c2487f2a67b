import type { Entry } from "../config/config.js";
import { mapRows, NO_ROWS, type RowSet, RowWriter, union } from "../diff/row-set.js";
import type { Workspace } from "../diff/workspace.js";
import { FactsyncError } from "../facts/errors.js";
import { type FactType, matches, overlaps, variableTypes } from "../facts/fact.js";
import { PORTABLE_ID_BYTES } from "../facts/ids.js";
import { printFact } from "../facts/print.js";
import { factOf, rowOf } from "../facts/rows.js";
import type { Run } from "../run/run.js";
import { doubt } from "../run/warnings.js";
import { readSources } from "../sources/index.js";
import type { ReadSources, RowChunks } from "../sources/source.js";
import { count } from "../support/words.js";
import { RowChecker } from "./row-checker.js";

/** A source's rows, which may repeat. */
export interface SourceSet extends RowSet {
  /** Those of its several databases that gave no row. */
  readonly emptyDbs: readonly string[];
}

/** What each entry's own source held at one read, or why that is not known. */
export type SourceRows = ReadonlyMap<Entry, SourceSet | Error>;

type Reader = Pick<Run, "workspace" | "signal" | "warn"> &
  Partial<Pick<Run, "strict" | "whenStale" | "abandonedAfterSeconds">>;

interface Part {
  readonly set: RowSet;
  readonly checker: RowChecker;
  readonly origin: string;
}

/** Reads the entries' sources into the workspace. */
export async function readSourceRows(
  reader: Reader,
  entries: readonly Entry[],
  onRows: (rows: number) => void = () => {},
  read: ReadSources = readSources,
): Promise<SourceRows> {
  const { workspace, signal, whenStale, strict } = reader;
  const requests = entries.map(({ factType, source }) => {
    const types = variableTypes(factType);
    const keep = async (chunks: RowChunks, origin: string): Promise<Part> => {
      const [checker, writer] = [new RowChecker(types, origin), new RowWriter(workspace)];
      for await (const lines of checker.check(chunks)) onRows(await writer.write(lines));
      return { set: await writer.finish(), checker, origin };
    };
    return { source, columns: types.length, keep };
  });
  const outcomes = await read(requests, signal, whenStale, (note) => reader.warn(note), reader.abandonedAfterSeconds);
  signal.throwIfAborted();

  // What concerns a whole database is said once, but under `strict` it fails each of its fact types.
  const said = new Set<string>();
  const isNews = (note: string): boolean => !said.has(note) && Boolean(said.add(note));
  return new Map(
    entries.map((entry, i) => {
      const outcome = outcomes[i];
      if (outcome === undefined) throw new RangeError("a source gave no outcome");
      const rows = "error" in outcome ? outcome.error : gather(outcome.parts);
      if (rows instanceof Error || "error" in outcome) {
        doubt({ warn: reader.warn }, entry.factType, outcome.notes.filter(isNews));
        return [entry, rows];
      }
      const notes = strict ? [...(entry.doubts ?? []), ...outcome.notes] : outcome.notes.filter(isNews);
      const doubts = [...notes, ...outcome.warnings, ...doubtsAbout(outcome.parts)];
      return [entry, doubt(reader, entry.factType, doubts) ?? rows];
    }),
  );
}

function gather(parts: readonly Part[]): SourceSet | Error {
  const set = union(parts.map((part) => part.set));
  const blank = total(parts, "blank");
  if (blank > 0 && set.rows === 0) {
    return new FactsyncError(
      `every row (${count(blank, "row")}) has a NULL, missing or empty value; check the columns`,
    );
  }
  const empty = parts.filter((part) => parts.length > 1 && part.set.rows === 0);
  return { ...set, emptyDbs: empty.map(({ origin }) => origin) };
}

function doubtsAbout(parts: readonly Part[]): string[] {
  const [blank, long] = [total(parts, "blank"), total(parts, "long")];
  return [
    blank > 0 ? `${count(blank, "row")} with a NULL, missing or empty value made no fact` : [],
    long > 0 ? `${count(long, "row")} with an id over ${PORTABLE_ID_BYTES} bytes, which Oso Cloud may refuse` : [],
  ].flat();
}

function total(parts: readonly Part[], field: "blank" | "long"): number {
  return parts.reduce((sum, part) => sum + part.checker[field], 0);
}

export function emptinessOf(
  sources: SourceRows,
  entry: Entry,
): { readonly sourceIsEmpty: boolean; readonly emptyDbs: readonly string[] } {
  const rows = sources.get(entry);
  if (rows === undefined || rows instanceof Error) throw new RangeError(`${printFact(entry.factType)} was not read`);
  return { sourceIsEmpty: rows.rows === 0, emptyDbs: rows.emptyDbs };
}

/** All that the store should hold under an entry: its own source's rows, and those of overlapping entries that fit it. */
export async function desiredOf(
  workspace: Workspace,
  entry: Entry,
  family: readonly Entry[],
  sources: SourceRows,
): Promise<RowSet | Error> {
  const own = sources.get(entry);
  if (own instanceof Error) return own;
  const sets: RowSet[] = [];
  for (const other of family) {
    const rows = sources.get(other);
    if (rows === undefined) throw new RangeError(`${printFact(other.factType)} was not read`);
    if (rows instanceof Error) return overlapFailure(other);
    sets.push(await project(workspace, rows, other.factType, entry.factType));
  }
  return union(sets);
}

export function overlapFailure(failed: Entry): Error {
  return new FactsyncError(`it overlaps ${printFact(failed.factType)}, which could not be read`);
}

/** Those rows of one fact type that also match another, as rows of the other. */
export async function project(workspace: Workspace, rows: RowSet, from: FactType, to: FactType): Promise<RowSet> {
  if (from === to || rows.rows === 0) return rows;
  if (!overlaps(from, to)) return NO_ROWS;
  return mapRows(workspace, rows, (row) => {
    const fact = factOf(from, row);
    return matches(to, fact) ? rowOf(to, fact) : undefined;
  });
}
