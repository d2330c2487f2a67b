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
import type { ReadOutcome, ReadSources, RowChunks } from "../sources/source.js";
import { count } from "../support/words.js";
import { RowChecker } from "./row-checker.js";

/** A source's rows, which may repeat. */
export interface SourceSet extends RowSet {
  /** Those of its several databases that gave no row. */
  readonly emptyDbs: readonly string[];
  /** How far behind its primary a replica was known to be. */
  readonly lagMs: number;
  /** False if it was read from a server that has no snapshots, so that it shares no moment with other sources. */
  readonly isSnapshot: boolean;
  /** Present if some rows could make no fact, and were skipped. */
  readonly skipped?: SkippedRows;
}

export interface SkippedRows {
  readonly rows: number;
  /** Names the first few, and what is wrong with each. */
  readonly reason: string;
}

/** What each entry's own source held at one read, or why that is not known. */
export type SourceRows = ReadonlyMap<Entry, SourceSet | Error>;

export interface Reader extends Pick<Run, "workspace" | "signal" | "warn"> {
  readonly strict?: boolean;
  readonly readOptions?: Run["readOptions"];
  readonly skipping?: Run["skipping"];
}

interface Part {
  readonly set: RowSet;
  readonly checker: RowChecker;
  readonly origin: string;
}

/** How a source of each kind leaves out, on purpose, the rows that have a blank value. */
const LEAVE_OUT_BLANKS: Readonly<Record<Entry["source"]["kind"], string>> = {
  postgres: "add `where … is not null` to the query, or `where … <> ''` for empty text",
  mysql: "add `where … is not null` to the query, or `where … <> ''` for empty text",
  mongodb: 'filter the field with `{ $nin: [null, ""] }` in the query',
  csv: "delete them from the file",
};

/** Reads the entries' sources into the workspace. */
export async function readSourceRows(
  reader: Reader,
  entries: readonly Entry[],
  onRows: (rows: number) => void = () => {},
  read: ReadSources = readSources,
): Promise<SourceRows> {
  const { workspace, signal, strict } = reader;
  const skipping = strict ? undefined : reader.skipping;
  const requests = entries.map(({ factType, source }) => {
    const types = variableTypes(factType);
    const keep = async (chunks: RowChunks, origin: string): Promise<Part> => {
      const checker = new RowChecker(types, origin, skipping !== undefined);
      const writer = new RowWriter(workspace);
      for await (const lines of checker.check(chunks)) onRows(await writer.write(lines));
      return { set: await writer.finish(), checker, origin };
    };
    return { source, columns: types.length, skipsBadRows: skipping !== undefined, keep };
  });
  const outcomes = await read(requests, signal, { ...reader.readOptions, onAbortedNote: (note) => reader.warn(note) });
  signal.throwIfAborted();

  // What concerns a whole database is said once, but under `strict` it fails each of its fact types.
  const said = new Set<string>();
  const isNews = (note: string): boolean => !said.has(note) && Boolean(said.add(note));
  return new Map(
    entries.map((entry, i) => {
      const outcome = outcomes[i];
      if (outcome === undefined) throw new RangeError("a source gave no outcome");
      const hadRows = skipping?.hadRows(entry) ?? false;
      // The row that has turned blank may be a ban, which must not be lifted in silence.
      const skipsBlanks = skipping !== undefined && entry.denies === true;
      const rows = "error" in outcome ? outcome.error : gather(entry, outcome, { hadRows, skipsBlanks });
      if (rows instanceof Error || "error" in outcome) {
        doubt({ warn: reader.warn }, entry.factType, outcome.notes.filter(isNews));
        return [entry, rows];
      }
      const notes = strict ? [...(entry.doubts ?? []), ...outcome.notes] : outcome.notes.filter(isNews);
      const doubts = [...notes, ...outcome.warnings, ...doubtsAbout(outcome.parts, skipsBlanks)];
      return [entry, doubt(reader, entry.factType, doubts) ?? rows];
    }),
  );
}

/** A source none of whose rows makes a fact is probably read wrongly. That fails, unless it has had good rows before. */
function gather(
  entry: Entry,
  outcome: Extract<ReadOutcome<Part>, { parts: unknown }>,
  { hadRows, skipsBlanks }: { hadRows: boolean; skipsBlanks: boolean },
): SourceSet | Error {
  const { parts, lagMs = 0, isSnapshot = true } = outcome;
  const set = union(parts.map((part) => part.set));
  const skipped = skipsBlanks ? skippedWithBlanks(entry, parts) : skippedIn(parts, set.rows === 0);
  if (skipped !== undefined && set.rows === 0 && !hadRows) return new FactsyncError(skipped.reason);
  const empty = parts.filter((part) => parts.length > 1 && part.set.rows === 0);
  return { ...set, emptyDbs: empty.map(({ origin }) => origin), lagMs, isSnapshot, ...(skipped && { skipped }) };
}

/** In a fact type that grants, a row with a NULL is ordinary, and counts as skipped only in a source that has no other. */
function skippedIn(parts: readonly Part[], hasNoFacts: boolean): SkippedRows | undefined {
  const invalid = total(parts, "invalid");
  const blank = total(parts, "blank");
  if (invalid > 0) return { rows: invalid, reason: parts.flatMap(({ checker }) => checker.problem ?? []).join("; ") };
  if (blank === 0 || !hasNoFacts) return undefined;
  const reason = `every row (${count(blank, "row")}) has a NULL, missing or empty value; check the columns`;
  return { rows: blank, reason };
}

/** The invalid rows, and every row with a NULL, missing or empty value. */
function skippedWithBlanks({ source }: Entry, parts: readonly Part[]): SkippedRows | undefined {
  const invalid = skippedIn(parts, false);
  const blank = total(parts, "blank");
  if (blank === 0) return invalid;
  const origins = parts.filter(({ checker }) => checker.blank > 0).map(({ origin }) => origin);
  const reason =
    `${origins.join(" and ")}: there is a NULL, missing or empty value in ${count(blank, "row")} of a fact type that ` +
    `denies; to leave such rows out on purpose, ${LEAVE_OUT_BLANKS[source.kind]}`;
  if (invalid === undefined) return { rows: blank, reason };
  return { rows: invalid.rows + blank, reason: `${invalid.reason}; ${reason}` };
}

/** The error that reports an entry's skipped rows. It does not name the fact type. */
export function describeSkipped({ rows, reason }: SkippedRows): string {
  return `skipped ${count(rows, "row")} that can make no fact: ${reason}`;
}

function doubtsAbout(parts: readonly Part[], skipsBlanks: boolean): string[] {
  const blank = skipsBlanks ? 0 : total(parts, "blank");
  const long = total(parts, "long");
  return [
    blank > 0 ? `${count(blank, "row")} with a NULL, missing or empty value made no fact` : [],
    long > 0 ? `${count(long, "row")} with an id over ${PORTABLE_ID_BYTES} bytes, which Oso Cloud may refuse` : [],
  ].flat();
}

function total(parts: readonly Part[], field: "blank" | "long" | "invalid"): number {
  return parts.reduce((sum, part) => sum + part.checker[field], 0);
}

/** What the guard needs to know of a read of a source. */
export interface SourceHealth {
  readonly sourceIsEmpty: boolean;
  /** Those of the source's several databases that gave no row. */
  readonly emptyDbs: readonly string[];
  /** Rows that could make no fact. */
  readonly skippedRows: number;
}

export function healthOf(sources: SourceRows, entry: Entry): SourceHealth {
  const rows = sources.get(entry);
  if (rows === undefined || rows instanceof Error) throw new RangeError(`${printFact(entry.factType)} was not read`);
  return { sourceIsEmpty: rows.rows === 0, emptyDbs: rows.emptyDbs, skippedRows: rows.skipped?.rows ?? 0 };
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
