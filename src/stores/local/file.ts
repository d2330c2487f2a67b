import { stat } from "node:fs/promises";
import type { DuckDBConnection } from "@duckdb/node-api";
import { FactsyncError } from "../../facts/errors.js";
import { type DuckDb, logOf } from "./database.js";
import { explain, openChecked, realPathOf } from "./open.js";

/** DuckDB's file lock keeps other processes out, but not a second opening by this one. */
const held = new Set<string>();

/** The log is moved into the file once it is this long, as DuckDB would by itself. */
const MAX_LOG_BYTES = 16 << 20;

export type Statement = readonly [sql: string, ...values: (string | null)[]];

/** A local store's file. It serves one call at a time. */
export class StoreFile {
  #db: DuckDb | undefined;
  #hasFailed = false;
  #isClosed = false;

  private constructor(
    /** Absolute, with links resolved. */
    readonly path: string,
    db: DuckDb,
  ) {
    this.#db = db;
  }

  /** Makes the file if it is missing. One that is anything but a store is refused and left as it is. */
  static async open(given: string, access: "read" | "write"): Promise<StoreFile> {
    try {
      const path = await realPathOf(given);
      if (held.has(path)) throw new FactsyncError("this process already has it open");
      held.add(path);
      try {
        return new StoreFile(path, await openChecked(path, access));
      } catch (error) {
        held.delete(path);
        throw error;
      }
    } catch (cause) {
      throw new FactsyncError(`cannot open the store ${given}: ${explain(cause)}`, { cause });
    }
  }

  /** False once a failure has closed the file and it would not open again. Others can then write to it. */
  get isHeld(): boolean {
    return this.#db !== undefined;
  }

  get connection(): DuckDBConnection {
    if (this.#db === undefined) throw new FactsyncError(`the store ${this.path} is no longer open`);
    return this.#db.connection;
  }

  /** All of the statements are on disk when this returns, and none is if it throws. */
  async commit(statements: readonly Statement[]): Promise<void> {
    const { connection } = this;
    try {
      const log = await stat(logOf(this.path)).catch(() => undefined);
      // After a failure, emptying the log frees its room, or shows that the disk is still full.
      if (this.#hasFailed || (log?.size ?? 0) > MAX_LOG_BYTES) await connection.run("CHECKPOINT");
      await connection.run("BEGIN");
      for (const [sql, ...values] of statements) await connection.run(sql, values);
      await connection.run("COMMIT");
      this.#hasFailed = false;
    } catch (error) {
      this.#hasFailed = true;
      // A failed COMMIT has rolled back already.
      await connection.run("ROLLBACK").catch(() => {});
      // After a failed checkpoint DuckDB refuses every statement until it is opened again.
      await connection.run("SELECT 1").catch(() => this.reopen().catch(() => {}));
      throw error;
    }
  }

  async reopen(): Promise<void> {
    if (this.#isClosed) throw new FactsyncError("it has been closed");
    this.#release();
    this.#db = await openChecked(this.path, "write").catch((cause) => {
      throw new FactsyncError(explain(cause), { cause });
    });
  }

  close(): void {
    this.#isClosed = true;
    held.delete(this.path);
    this.#release();
  }

  #release(): void {
    const db = this.#db;
    this.#db = undefined;
    db?.close();
  }
}
