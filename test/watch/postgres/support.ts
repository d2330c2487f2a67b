import pg from "pg";
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, vi } from "vitest";
import type { Database, Entry } from "../../../src/config/config.js";
import { parseFactType } from "../../../src/facts/parse.js";
import type { RowChunks } from "../../../src/sources/source.js";
import type { ChangeStream, ReadWhole, RowChanges, StreamSnapshot } from "../../../src/watch/sources/contract.js";
import { connector } from "../../../src/watch/sources/postgres/index.js";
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

/** Holds one snapshot of a stream, and moves all entries on together. */
export class Cursor {
  constructor(
    readonly stream: ChangeStream,
    readonly streamed: Entry[],
    public snapshot: StreamSnapshot,
  ) {}

  get polled(): ReadonlyMap<Entry, string> {
    return this.stream.polled;
  }

  /** Moves to a new snapshot, and gives the changes of the entries that have any. */
  async tick(): Promise<Map<Entry, RowChanges | ReadWhole>> {
    const earlier = this.snapshot;
    this.snapshot = await this.stream.takeSnapshot();
    const changes = new Map<Entry, RowChanges | ReadWhole>();
    const ask = async (each: Entry) => {
      const found = await this.snapshot.changesSince(earlier, each);
      if (found.kind === "read whole" || found.added.length + found.removed.length > 0) changes.set(each, found);
    };
    await Promise.all(this.streamed.map(ask));
    earlier.release();
    return changes;
  }
}

/** Opens a stream for as long as the test runs, and takes its first snapshot. */
export async function open(db: Database | string, entries: Entry[], warnings: string[] = [], signal = never) {
  const warn = (message: string) => void warnings.push(message);
  const options = { warn, signal, strict: false };
  const stream = await connector.openStream(typeof db === "string" ? database(db) : db, entries, options);
  onTestFinished(() => stream.close());
  const streamed = entries.filter((each) => !stream.polled.has(each));
  return new Cursor(stream, streamed, await stream.takeSnapshot());
}

/** The first value of a query's first row. */
export async function firstValue(server: TestPostgres, sql: string): Promise<unknown> {
  return Object.values((await server.sql(sql))[0] ?? {})[0];
}

export function eventually(look: () => unknown) {
  return expect.poll(look, { timeout: 20_000, interval: 10 });
}

/** Lets a test step the heartbeat of the streams that it opens later, and leaves every other timer real. */
export function manualHeartbeat(): () => void {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  onTestFinished(() => void vi.useRealTimers());
  return () => void vi.advanceTimersByTime(5000);
}

/** One more connection, for as long as the test runs. */
export async function client(url: string): Promise<pg.Client> {
  const connection = new pg.Client({ connectionString: url, ssl: false });
  await connection.on("error", () => {}).connect();
  onTestFinished(() => connection.end());
  return connection;
}

/** `+row` and `-row`, sorted, or why the entry must be read whole. */
export function signed(changes: RowChanges | ReadWhole | undefined): string[] | string {
  if (changes === undefined) return [];
  if (changes.kind === "read whole") return changes.failure === undefined ? "whole" : `failed: ${changes.failure}`;
  return [...changes.added.map((row) => `+${row}`), ...changes.removed.map((row) => `-${row}`)].sort();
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
