import { createReadStream, readFileSync } from "node:fs";
import { open, stat } from "node:fs/promises";
import type { Lines } from "../facts/rows.js";
import { ByteQueue } from "../support/byte-queue.js";
import { wholeLines } from "../support/lines.js";
import { appendBytes, readChunks } from "./row-file.js";
import type { Workspace } from "./workspace.js";

/** Rows (see facts/rows.ts) in files of the workspace. Immutable, so sets may share files. Rows may repeat. */
export interface RowSet {
  readonly files: readonly string[];
  readonly rows: number;
  readonly bytes: number;
}

export const NO_ROWS: RowSet = { files: [], rows: 0, bytes: 0 };

/** Starts every file: DuckDB drops a leading U+FEFF, which must not happen to an id. */
const HEADER = "line\n";
const FLUSH_AT = 1 << 19;

export function union(sets: readonly RowSet[]): RowSet {
  return {
    files: sets.flatMap((set) => set.files),
    rows: sets.reduce((sum, set) => sum + set.rows, 0),
    bytes: sets.reduce((sum, set) => sum + set.bytes, 0),
  };
}

/** Builds a RowSet. It holds no file open, so one that is dropped halfway needs no closing. */
export class RowWriter {
  readonly #path: string;
  readonly #pending = new ByteQueue();
  #rows = 0;
  #bytes = 0;

  constructor(private readonly workspace: Workspace) {
    this.#path = workspace.newPath();
  }

  /** Returns how many rows it took. Each call must be awaited before the next. */
  async write(lines: Lines): Promise<number> {
    const rows = typeof lines === "string" ? countLines(lines) : lines.rows;
    if (rows === 0) return 0;
    if (this.#rows === 0) this.#pending.push(HEADER);
    this.#pending.push(typeof lines === "string" ? lines : lines.bytes);
    this.#rows += rows;
    if (this.#pending.length >= FLUSH_AT) await this.#flush();
    return rows;
  }

  async finish(): Promise<RowSet> {
    if (this.#pending.length > 0) await this.#flush();
    return this.#rows === 0 ? NO_ROWS : { files: [this.#path], rows: this.#rows, bytes: this.#bytes };
  }

  async #flush(): Promise<void> {
    const { bytes } = this.#pending;
    await appendBytes(this.#path, bytes).catch((error) => this.workspace.fail(error));
    this.#bytes += bytes.length;
    this.#pending.drop(bytes.length);
  }
}

/** The rows in batches, in file order, without their line breaks. */
export async function* readRows(set: RowSet): AsyncGenerator<string[]> {
  for (const file of set.files) {
    for await (const text of wholeLines(readChunks(file, HEADER.length, set.bytes))) {
      yield text.slice(0, -1).split("\n");
    }
  }
}

/** All of a small set's rows, with one character for each byte: they compare and sort as their bytes do. */
export function rawRows(set: RowSet): string[] {
  return set.files.flatMap((file) => readFileSync(file, "latin1").split("\n").slice(1, -1));
}

/** A new set with each row rewritten, or dropped where `rewrite` gives nothing. */
export async function mapRows(
  workspace: Workspace,
  set: RowSet,
  rewrite: (row: string) => string | undefined,
): Promise<RowSet> {
  const writer = new RowWriter(workspace);
  for await (const rows of readRows(set)) {
    let text = "";
    for (const row of rows) {
      const rewritten = rewrite(row);
      if (rewritten !== undefined) text += `${rewritten}\n`;
    }
    await writer.write(text);
  }
  return writer.finish();
}

/** The first `limit` rows that pass the test. */
export async function firstRows(set: RowSet, limit: number, test = (_row: string): boolean => true): Promise<string[]> {
  const found: string[] = [];
  for await (const rows of readRows(set)) {
    found.push(...rows.filter(test).slice(0, limit - found.length));
    if (found.length === limit) break;
  }
  return found;
}

/** Whether two sets have the same rows in the same order. It costs a fraction of comparing them. */
export async function areSameBytes(a: RowSet, b: RowSet): Promise<boolean> {
  if (a.rows !== b.rows || a.bytes !== b.bytes || a.files.length !== b.files.length) return false;
  const size = Math.min(a.bytes, FLUSH_AT * 4);
  const [left, right] = [Buffer.allocUnsafe(size), Buffer.allocUnsafe(size)];
  for (const [i, path] of a.files.entries()) {
    const [ours, theirs] = [await open(path), await open(b.files[i] ?? "")];
    try {
      for (let more = true; more; ) {
        const [x, y] = await Promise.all([ours.read(left), theirs.read(right)]);
        if (!left.subarray(0, x.bytesRead).equals(right.subarray(0, y.bytesRead))) return false;
        more = x.bytesRead > 0;
      }
    } finally {
      await Promise.all([ours.close(), theirs.close()]);
    }
  }
  return true;
}

/** The set that these files, written by DuckDB, hold. */
export async function measureFiles(files: readonly string[]): Promise<RowSet> {
  let [lines, bytes] = [0, 0];
  for (const file of files) {
    for await (const chunk of createReadStream(file, { encoding: "latin1" })) {
      lines += countLines(chunk);
      bytes += chunk.length;
    }
  }
  return lines > files.length ? { files, rows: lines - files.length, bytes } : NO_ROWS;
}

export async function bytesIn(files: readonly string[]): Promise<number> {
  const stats = await Promise.all(files.map((file) => stat(file)));
  return stats.reduce((sum, { size }) => sum + size, 0);
}

function countLines(text: string): number {
  let lines = 0;
  for (let at = text.indexOf("\n"); at !== -1; at = text.indexOf("\n", at + 1)) lines++;
  return lines;
}
