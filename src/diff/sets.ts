import pLimit from "p-limit";
import { sqlText } from "../support/duckdb.js";
import { BOTH, compareQuery, ONLY_LEFT, ONLY_RIGHT, type Side } from "./compare.js";
import { type Engine, OutOfMemory, scan } from "./engine.js";
import { type SortKey, splitIntoRanges } from "./ranges.js";
import { areSameBytes, bytesIn, measureFiles, NO_ROWS, type RowSet, union } from "./row-set.js";
import { clusterSmall, compareSmall, sortSmall } from "./small.js";

/** What a row costs in one of DuckDB's hash tables, beyond its own bytes. */
const ROW_OVERHEAD = 48;
/** The share of the memory limit that one part may take; the rest is for buffers and the result. */
const PART_SHARE = 0.6;
/** Rows count as few up to this share of a part, and at most this weight. */
const SMALL_SHARE = 1 / 128;
const MOST_SMALL = 2 << 20;
const MAX_HALVINGS = 3;

/** The files that hold each side of a comparison's result. */
type Outcome = ReadonlyMap<number, readonly string[]>;

/**
 * Exact set operations on rows, in bounded memory whatever their size. Inputs that would not fit are first split by a
 * hash of the row, and worked through one part at a time. The result of a comparison holds no duplicates.
 */
export class Sets {
  /** One at a time, so that the disk holds the parts of only one. */
  readonly #large = pLimit(1);

  /** How often parts have proved too large, and been halved. */
  #halvings = 0;

  constructor(
    private readonly engine: Engine,
    private readonly partBytes = engine.memory * PART_SHARE,
  ) {}

  /** Tells of rows that are being read, so that what it takes to compare so many is ready when they are. */
  expect(rows: number): void {
    if (rows * ROW_OVERHEAD > MOST_SMALL) void this.engine.start();
  }

  async difference(left: RowSet, right: RowSet): Promise<{ onlyLeft: RowSet; onlyRight: RowSet }> {
    if (!this.#isSmall(left) && (await areSameBytes(left, right))) return { onlyLeft: NO_ROWS, onlyRight: NO_ROWS };
    const found = await this.#compare(left, right, [ONLY_LEFT, ONLY_RIGHT], Math.max(weight(left), weight(right)));
    return { onlyLeft: await found(ONLY_LEFT), onlyRight: await found(ONLY_RIGHT) };
  }

  async subtract(left: RowSet, right: RowSet): Promise<RowSet> {
    if (left.rows === 0) return NO_ROWS;
    return (await this.#compare(left, right, [ONLY_LEFT], weight(left)))(ONLY_LEFT);
  }

  async intersect(left: RowSet, right: RowSet): Promise<RowSet> {
    if (left.rows === 0 || right.rows === 0) return NO_ROWS;
    return (await this.#compare(left, right, [BOTH], 2 * Math.min(weight(left), weight(right))))(BOTH);
  }

  distinct(rows: RowSet): Promise<RowSet> {
    return this.subtract(rows, NO_ROWS);
  }

  /** The rows in the order of their bytes, or just the first `limit` of them. */
  async sort(rows: RowSet, limit = rows.rows): Promise<RowSet> {
    if (rows.rows <= 1) return rows;
    if (this.#isSmall(rows)) return sortSmall(this.engine.workspace, rows, limit);
    if (limit >= rows.rows) {
      return { ...rows, files: await this.#fitting(() => this.#sorted(rows.files, (line) => [line])) };
    }
    return measureFiles([await this.engine.write(`SELECT line FROM ${scan(rows.files)} ORDER BY line LIMIT ${limit}`)]);
  }

  /**
   * The same rows, with those that share their first `cells` cells side by side and sorted. The groups themselves come
   * in the order of a hash: repeatable, yet any stretch of them is a fair sample of the whole.
   */
  async cluster(rows: RowSet, cells: number): Promise<RowSet> {
    if (rows.rows === 0) return NO_ROWS;
    if (this.#isSmall(rows)) return clusterSmall(this.engine.workspace, rows, cells);
    return { ...rows, files: await this.#fitting(() => this.#clustered(rows, cells)) };
  }

  /** The rows in `parts` sets. Those whose first cell is the same, or else all that share a `key`, get the same place. */
  async partition(rows: RowSet, parts: number, key?: string): Promise<RowSet[]> {
    const cell = key === undefined ? "split_part(line, '\t', 1)" : sqlText(key);
    return parts === 1 ? [rows] : Promise.all((await this.#split(rows, parts, `hash(${cell})`)).map(measureFiles));
  }

  /** What a part costs depends on the rows too: how long they are, and how many end up in the result. */
  async #fitting<T>(work: () => Promise<T>): Promise<T> {
    for (; ; this.#halvings++) {
      try {
        return await work();
      } catch (error) {
        if (!(error instanceof OutOfMemory) || this.#halvings >= MAX_HALVINGS) throw error;
      }
    }
  }

  async #clustered(rows: RowSet, cells: number): Promise<string[]> {
    const group = (line: string): string => `hash(string_split(${line}, '\t')[1:${cells}])`;
    const parts = this.#partsFor(3 * weight(rows));
    const files: string[] = [];
    for (const part of await this.#split(rows, parts, group("line"))) {
      if (part.length > 0) files.push(...(await this.#sorted(part, (line) => [group(line), line])));
      if (parts > 1) await this.engine.discard(part);
    }
    return files;
  }

  /** DuckDB's own sort spills to disk, but runs out of memory as it merges long rows. So it gets a range at a time. */
  async #sorted(files: readonly string[], key: SortKey): Promise<string[]> {
    const ranges = this.#partsFor(await bytesIn(files));
    const sorted: string[] = [];
    for (const range of ranges === 1 ? [files] : await splitIntoRanges(this.engine, files, ranges, key)) {
      sorted.push(await this.engine.write(`SELECT line FROM ${scan(range)} ORDER BY ${key("line").join(", ")}`));
      if (ranges > 1) await this.engine.discard(range);
    }
    return sorted;
  }

  /** `held` is what the comparison can be expected to keep in memory at once, of its smaller input and its result. */
  async #compare(left: RowSet, right: RowSet, sides: Side[], held: number): Promise<(side: Side) => Promise<RowSet>> {
    if (this.#isSmall(left, right)) return compareSmall(this.engine.workspace, left, right);
    const inParts = (): Promise<Outcome[]> => this.#compareInParts(left, right, sides, this.#partsFor(held));
    const outcomes = await this.#large(() => this.#fitting(inParts));
    return (side) => measureFiles(outcomes.flatMap((outcome) => outcome.get(side) ?? []));
  }

  #isSmall(...sets: RowSet[]): boolean {
    return weight(union(sets)) <= Math.min(this.partBytes * SMALL_SHARE, MOST_SMALL);
  }

  async #compareInParts(left: RowSet, right: RowSet, sides: Side[], parts: number): Promise<Outcome[]> {
    const lefts = await this.#split(left, parts, "hash(line)");
    const rights = await this.#split(right, parts, "hash(line)");
    const outcomes: Outcome[] = [];
    for (const [i, files] of lefts.entries()) {
      const pair = { left: files, right: rights[i] ?? [], sides };
      // Judged part by part: all copies of a row land in one, which may then dwarf the other side's.
      const held = (await bytesIn(pair.left)) < (await bytesIn(pair.right)) ? "left" : "right";
      outcomes.push(await this.engine.writeParts(compareQuery(pair, held)));
      if (parts > 1) await this.engine.discard([...pair.left, ...pair.right]);
    }
    return outcomes;
  }

  #partsFor(bytes: number): number {
    return Math.max(1, Math.ceil((bytes * 2 ** this.#halvings) / this.partBytes));
  }

  async #split(rows: RowSet, parts: number, hash: string): Promise<(readonly string[])[]> {
    if (parts === 1) return [rows.files];
    // The middle bits: DuckDB's hash tables take their slots from the low ones and their partitions from the high.
    const part = `(((${hash} >> 24) & 16777215) % ${parts})::INTEGER`;
    const written = await this.engine.writeParts(`SELECT line, ${part} AS part FROM ${scan(rows.files)}`);
    return Array.from({ length: parts }, (_, i) => written.get(i) ?? []);
  }
}

function weight(set: RowSet): number {
  return set.bytes + set.rows * ROW_OVERHEAD;
}
