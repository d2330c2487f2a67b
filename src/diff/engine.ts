import { readdir, rm } from "node:fs/promises";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import pLimit from "p-limit";
import { FactsyncError, messageOf } from "../facts/errors.js";
import { type MemoryDb, openMemoryDb, sqlString } from "../support/duckdb.js";
import { MIB } from "./memory.js";
import type { Workspace } from "./workspace.js";

/** Row text never holds a raw vertical tab or form feed, so with those as delimiter and quote a line is one value. */
const READ_OPTIONS = `columns = {line: 'VARCHAR'}, header = true, auto_detect = false, hive_partitioning = false,
  delim = '\v', quote = '\f', escape = '\f', new_line = '\\n', max_line_size = ${MIB}, buffer_size = ${MIB}`;
const WRITE_OPTIONS = "FORMAT csv, HEADER true, DELIMITER '\v', QUOTE '', ESCAPE ''";
/** A first query takes several times as long as the next, so one of the same kind runs while the sources are read. */
const WARM_UP =
  "SELECT DISTINCT l.a::VARCHAR FROM range(2) l(a) FULL JOIN range(2) r(a) ON l.a::VARCHAR = r.a::VARCHAR";
const MEMORY_PER_THREAD = 64 * MIB;

/** A query needed more than the memory limit. The engine can still be used. */
export class OutOfMemory extends FactsyncError {}

/** SQL for a table with one column, `line`, that holds the rows of these files. */
export function scan(files: readonly string[]): string {
  if (files.length === 0) return "(SELECT NULL::VARCHAR AS line WHERE false)";
  // DuckDB takes every path for a glob; a bracket pair makes a special character stand for itself.
  const paths = files.map((file) => sqlString(file.replace(/[*?[]/g, "[$&]")));
  return `read_csv([${paths.join(", ")}], ${READ_OPTIONS})`;
}

/** DuckDB as a machine that turns row files into row files, under a memory limit. It runs one query at a time. */
export class Engine {
  #db: Promise<MemoryDb> | undefined;
  readonly #turn = pLimit(1);

  constructor(
    readonly workspace: Workspace,
    readonly memory: number,
    private readonly signal: AbortSignal,
  ) {}

  /** Starts DuckDB on another thread, ahead of the first query, at which a failure shows. A small run never needs it. */
  start(): Promise<MemoryDb> {
    if (this.#db === undefined) {
      this.#db = this.#open();
      this.#db.catch(() => {});
    }
    return this.#db;
  }

  /** Writes the query's `line` column to a new file, in the query's order. */
  async write(query: string): Promise<string> {
    const file = this.workspace.newPath();
    await this.#run(`COPY (${query}) TO ${sqlString(file)} (${WRITE_OPTIONS}, PRESERVE_ORDER true)`);
    return file;
  }

  /** Writes the query's `line` column to new files, one list for each value of its integer `part` column. */
  async writeParts(query: string): Promise<Map<number, string[]>> {
    const root = this.workspace.newPath();
    await this.#run(`COPY (${query}) TO ${sqlString(root)} (${WRITE_OPTIONS}, PARTITION_BY part)`);
    const parts = new Map<number, string[]>();
    for (const folder of await readdir(root)) {
      const files = (await readdir(join(root, folder))).map((file) => join(root, folder, file));
      parts.set(Number(folder.slice("part=".length)), files);
    }
    return parts;
  }

  async discard(files: readonly string[]): Promise<void> {
    await Promise.all(files.map((file) => rm(file)));
  }

  close(): Promise<void> {
    return this.#turn(async () => (await this.#db?.catch(() => undefined))?.close());
  }

  async #open(): Promise<MemoryDb> {
    const db = await openMemoryDb({
      memory_limit: `${Math.floor(this.memory / MIB)}MiB`,
      threads: String(Math.max(1, Math.min(availableParallelism(), Math.floor(this.memory / MEMORY_PER_THREAD)))),
      temp_directory: this.workspace.newPath(),
    });
    // We know each side's exact size and put the smaller on the right; DuckDB could only guess.
    await db.run(`SET disabled_optimizers = 'join_order,build_side_probe_side';
      SET partitioned_write_flush_threshold = 32768; SET partitioned_write_max_open_files = 512; ${WARM_UP}`);
    return db;
  }

  #run(sql: string): Promise<void> {
    return this.#turn(async () => {
      this.signal.throwIfAborted();
      const db = await this.start();
      this.signal.throwIfAborted();
      this.signal.addEventListener("abort", db.interrupt);
      try {
        await db.run(sql);
      } catch (cause) {
        this.#fail(cause);
      } finally {
        this.signal.removeEventListener("abort", db.interrupt);
      }
    });
  }

  #fail(cause: unknown): never {
    this.signal.throwIfAborted();
    const [message = ""] = (cause instanceof Error ? cause.message : String(cause)).split("\n");
    if (/^IO Error|max_temp_directory_size/.test(messageOf(cause))) this.workspace.fail(message);
    if (!message.includes("Out of Memory")) throw new FactsyncError(`the diff failed: ${message}`, { cause });
    throw new OutOfMemory(`the diff failed: ${message}. Pass a larger --memory-limit.`, { cause });
  }
}
