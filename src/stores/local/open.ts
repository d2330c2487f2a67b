import { open, readlink, realpath } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { codeOf, FactsyncError, messageOf } from "../../facts/errors.js";
import { create } from "./create.js";
import { type DuckDb, FORMAT_VERSION, openDuckDb, SCHEMA } from "./database.js";

/** Where the file is, or will be once it is made. */
export async function realPathOf(given: string): Promise<string> {
  try {
    return await realpath(given);
  } catch (error) {
    if (codeOf(error) !== "ENOENT") throw error;
    const folder = await realpath(dirname(given));
    const target = await readlink(given).catch(() => undefined);
    return target === undefined ? join(folder, basename(given)) : realPathOf(resolve(folder, target));
  }
}

/** Makes the file if it is missing. */
export async function openChecked(path: string, access: "read" | "write"): Promise<DuckDb> {
  if (!(await holdsDatabase(path))) await create(path);
  const readOnly = access === "read";
  const db = await openDuckDb(path, readOnly);
  let tables: unknown[];
  try {
    const column = async (sql: string): Promise<unknown[]> => (await db.connection.runAndReadAll(sql)).getRows().flat();
    tables = await column("SELECT table_name FROM duckdb_tables()");
    if (tables.length > 0) {
      if (!tables.includes("factsync")) throw new FactsyncError("it is a DuckDB file, but not a factsync store");
      const [version] = await column("SELECT format_version FROM factsync");
      if (version !== FORMAT_VERSION) {
        throw new FactsyncError(
          `its format is version ${version}, and this factsync reads ${FORMAT_VERSION}; upgrade it`,
        );
      }
    } else if (!readOnly) await db.connection.run(SCHEMA);
  } catch (error) {
    db.close();
    throw error;
  }
  if (tables.length > 0 || !readOnly) return db;
  // A database without tables is an empty store, but only a writer can give it them.
  db.close();
  return openChecked(path, "write");
}

/** DuckDB would open a CSV or JSON file as a database in memory, and lose every write to it. */
async function holdsDatabase(path: string): Promise<boolean> {
  const file = await open(path).catch((error) => (codeOf(error) === "ENOENT" ? undefined : Promise.reject(error)));
  if (file === undefined) return false;
  try {
    const found = await file.stat();
    // As `mktemp` leaves it.
    if (found.isFile() && found.size === 0) return false;
    const start = found.isFile() ? (await file.read(Buffer.alloc(12), 0, 12, 0)).buffer : undefined;
    if (start?.toString("latin1", 8) !== "DUCK") throw new FactsyncError("it is not a factsync store");
    return true;
  } finally {
    await file.close();
  }
}

export function explain(cause: unknown): string {
  const message = messageOf(cause);
  if (codeOf(cause) === "ENOENT") return "its folder does not exist";
  if (!/Could not set lock|being used by another process/.test(message)) return message;
  const pid = /\(PID (\d+)\)/.exec(message)?.[1];
  const holder = pid === undefined ? "another process" : `another process (PID ${pid})`;
  return `${holder} holds it. Wait for that to end or, if it is factsync serve, reach the store through OSO_URL.`;
}
