import type { Database, Source, SqlSource } from "../../src/config/config.js";
import { decodeCell, NULL_CELL } from "../../src/facts/rows.js";
import { readSources } from "../../src/sources/index.js";
import type { ReadOptions, ReadOutcome, ReadRequest, RowChunks, WhenStale } from "../../src/sources/source.js";

export type Row = (string | null)[];

export function database(connectionString: string, rest: Partial<Database> = {}): Database {
  return { name: "app", connectionString, rowSecurity: false, ...rest };
}

export function sql(kind: SqlSource["kind"], db: Database | string, query: string): SqlSource {
  return { kind, dbs: [typeof db === "string" ? database(db) : db], query };
}

export async function collect(chunks: RowChunks): Promise<Row[]> {
  const buffers: Buffer[] = [];
  for await (const chunk of chunks) buffers.push(Buffer.from(chunk));
  const lines = Buffer.concat(buffers).toString().split("\n");
  if (lines.pop() !== "") throw new Error("the last row has no line break");
  return lines.map((line) => line.split("\t").map((cell) => (cell === NULL_CELL ? null : decodeCell(cell))));
}

export function request(source: Source, columns = 1, keep: ReadRequest<Row[]>["keep"] = collect): ReadRequest<Row[]> {
  return { source, columns, keep };
}

export function readAll(...requests: ReadRequest<Row[]>[]): Promise<ReadOutcome<Row[]>[]> {
  return readSources(requests, new AbortController().signal);
}

/** Each request's rows, or its error's message. */
export function results(...requests: ReadRequest<Row[]>[]): Promise<(Row[] | string)[]> {
  return resultsWith({}, ...requests);
}

/** `results`, of a read with options. */
export async function resultsWith(
  options: ReadOptions,
  ...requests: ReadRequest<Row[]>[]
): Promise<(Row[] | string)[]> {
  const outcomes = await readSources(requests, new AbortController().signal, options);
  return outcomes.map((outcome) => ("error" in outcome ? outcome.error.message : outcome.parts.flat()));
}

/** One source's rows or its error's message, and then its warnings and notes. */
export async function readAloud(source: Source, whenStale?: WhenStale): Promise<(Row[] | string)[]> {
  const outcomes = await readSources([request(source)], new AbortController().signal, { whenStale });
  return outcomes.flatMap((outcome) => [
    ...("error" in outcome ? [outcome.error.message] : [outcome.parts.flat(), ...outcome.warnings]),
    ...outcome.notes,
  ]);
}

/** One source's rows, or its error's message. */
export async function read(source: Source, columns = 1): Promise<Row[] | string | undefined> {
  return (await results(request(source, columns)))[0];
}

/** A `keep` that does something once the first chunk has come, and then goes on. */
export function afterFirstChunk(action: () => unknown): ReadRequest<Row[]>["keep"] {
  async function* watch(chunks: RowChunks): RowChunks {
    let first = true;
    for await (const chunk of chunks) {
      if (first) await action();
      first = false;
      yield chunk;
    }
  }
  return (chunks) => collect(watch(chunks));
}

export function fail(message: string): () => never {
  return () => {
    throw new Error(message);
  };
}
