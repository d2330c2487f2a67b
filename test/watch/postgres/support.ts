import pg from "pg";
import { afterAll, beforeAll, beforeEach, onTestFinished } from "vitest";
import type { Database, Entry } from "../../../src/config/config.js";
import { parseFactType } from "../../../src/facts/parse.js";
import type { RowChunks } from "../../../src/sources/source.js";
import { type Moved, Stream } from "../../../src/watch/postgres/stream.js";
import { startPostgres, type TestPostgres } from "../../support/postgres.js";

export const never = new AbortController().signal;

/** One server for the file, with an empty schema and no publication at the start of each test. */
export function logicalPostgres(): TestPostgres {
  const server = {} as TestPostgres;
  beforeAll(async () => {
    Object.assign(server, await startPostgres({ settings: { wal_level: "logical", timezone: "Asia/Tokyo" } }));
  });
  beforeEach(async () => {
    await server.sql("drop publication if exists factsync; drop schema public cascade; create schema public");
  });
  afterAll(() => server.stop());
  return server;
}

export function database(url: string, rest: Partial<Database> = {}): Database {
  return { name: "app", connectionString: url, rowSecurity: false, ...rest };
}

/** An entry whose variables have these types. */
export function entry(query: string, ...types: string[]): Entry {
  const args = (types.length > 0 ? types : ["User"]).map((type) => `${type}:_`);
  return { factType: parseFactType(`f(${args.join(", ")})`), source: { kind: "postgres", dbs: [], query }, place: "" };
}

export function queryOf({ source }: Entry): string {
  return source.kind === "postgres" ? source.query : "";
}

export async function open(db: Database | string, entries: Entry[], warnings: string[] = [], signal = never) {
  const warn = (message: string) => void warnings.push(message);
  const stream = await Stream.open(typeof db === "string" ? database(db) : db, entries, warn, signal);
  onTestFinished(() => stream.close());
  return stream;
}

/** One more connection, for as long as the test runs. */
export async function client(url: string): Promise<pg.Client> {
  const connection = new pg.Client({ connectionString: url, ssl: false });
  await connection.on("error", () => {}).connect();
  onTestFinished(() => connection.end());
  return connection;
}

/** `+row` and `-row`, sorted. */
export function signed(moved: Moved | undefined): string[] | "whole" {
  if (moved === "whole") return moved;
  return [...(moved?.added ?? []).map((row) => `+${row}`), ...(moved?.removed ?? []).map((row) => `-${row}`)].sort();
}

export async function linesOf(chunks: RowChunks): Promise<Set<string>> {
  let text = "";
  for await (const chunk of chunks) text += Buffer.from(chunk).toString();
  return new Set(text.split("\n").filter((line) => line !== "" && !line.includes("\\N")));
}

/** What a query of simple values yields now, read with none of the code under test. */
export async function rowsNow(server: TestPostgres, of: Entry): Promise<Set<string>> {
  const names = of.factType.args.map((_, i) => `c${i}`);
  const rows = await server.sql(
    `select ${names.join(" || '\t' || ")} || '' as line from (${queryOf(of)}) s (${names})`,
  );
  return new Set(rows.flatMap(({ line }) => (line === null ? [] : String(line))));
}

export interface Dice {
  below(limit: number): number;
  pick<T>(...choices: T[]): T;
}

export function dice(seed: number): Dice {
  let state = seed;
  const below = (limit: number) => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  };
  return { below, pick: (...choices) => choices[below(choices.length)] };
}

/** More seeds, and the tests that wait for real timeouts. */
export const SOAK = Number(process.env.FACTSYNC_SOAK ?? 0);
export const SEEDS = Array.from({ length: SOAK || 1 }, (_, i) => i + 1);
