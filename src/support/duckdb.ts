import { createRequire } from "node:module";

/** For every DuckDB that we open. It never downloads or loads an extension: all that we use is built in. */
export const DUCKDB_SETTINGS: Readonly<Record<string, string>> = {
  autoinstall_known_extensions: "false",
  autoload_known_extensions: "false",
  preserve_insertion_order: "false",
};

export interface MemoryDb {
  run(sql: string): Promise<unknown>;
  interrupt(): void;
  close(): void;
}

/**
 * A database in memory that runs statements and returns no rows. That needs only DuckDB's bare bindings, which load in
 * a third of the time that its full API takes.
 */
export async function openMemoryDb(settings: Readonly<Record<string, string>>): Promise<MemoryDb> {
  const duckdb: typeof import("@duckdb/node-bindings") = createRequire(import.meta.url)("@duckdb/node-bindings");
  const config = duckdb.create_config();
  for (const [name, value] of Object.entries({ ...DUCKDB_SETTINGS, ...settings }))
    duckdb.set_config(config, name, value);
  const database = await duckdb.open(":memory:", config);
  const connection = await duckdb.connect(database);
  return {
    run: (sql) => duckdb.query(connection, sql),
    interrupt: () => duckdb.interrupt(connection),
    close() {
      duckdb.disconnect_sync(connection);
      duckdb.close_sync(database);
    },
  };
}

export function sqlString(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

/** As `sqlString`, for text that may hold any character, NUL included. */
export function sqlText(text: string): string {
  return `decode(unhex('${Buffer.from(text).toString("hex")}'))`;
}
