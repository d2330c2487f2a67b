import { createRequire } from "node:module";
import type { DuckDBConnection } from "@duckdb/node-api";
import { DUCKDB_SETTINGS } from "../../support/duckdb.js";

/** Raise it only together with a migration from every earlier version. */
export const FORMAT_VERSION = 1;

/** `types` and `ids` are each one line of row text (see facts/rows.ts), with a cell for every argument. */
export const SCHEMA = `
  BEGIN;
  CREATE TABLE factsync (format_version INTEGER NOT NULL);
  CREATE TABLE facts (predicate VARCHAR NOT NULL, types VARCHAR NOT NULL, ids VARCHAR NOT NULL);
  CREATE TABLE policy (filename VARCHAR, src VARCHAR NOT NULL);
  INSERT INTO factsync VALUES (${FORMAT_VERSION});
  COMMIT`;

export interface DuckDb {
  readonly connection: DuckDBConnection;
  close(): void;
}

/** DuckDB's write-ahead log. */
export function logOf(path: string): string {
  return `${path}.wal`;
}

export async function openDuckDb(path: string, readOnly: boolean): Promise<DuckDb> {
  // `import` would first scan the package's many CommonJS files for their exports, which doubles the load time.
  const { DuckDBInstance }: typeof import("@duckdb/node-api") = createRequire(import.meta.url)("@duckdb/node-api");
  const access = readOnly ? "READ_ONLY" : "READ_WRITE";
  const instance = await DuckDBInstance.create(path, {
    ...DUCKDB_SETTINGS,
    access_mode: access,
    memory_limit: "192MiB",
    // DuckDB's own checkpoint is part of a COMMIT, which can then fail although the write is on disk.
    checkpoint_threshold: "1TiB",
  });
  const connection = await instance.connect();
  return {
    connection,
    close() {
      connection.closeSync();
      instance.closeSync();
    },
  };
}
