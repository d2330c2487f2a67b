import pLimit from "p-limit";
import { messageOf } from "../../facts/errors.js";
import type { Change, Fact, FactPattern, FactType } from "../../facts/fact.js";
import { decodeRow, encodeCell } from "../../facts/rows.js";
import { sqlText } from "../../support/duckdb.js";
import {
  assertAddressable,
  type ChangesOnDisk,
  type Store,
  type StoredPolicy,
  type StoredRows,
  StoreError,
  selects,
} from "../store.js";
import { FORMAT_VERSION } from "./database.js";
import { type Statement, StoreFile } from "./file.js";

/** A batch goes in as one parameter: a line for each fact, with its three columns parted by vertical tabs. */
const BATCH = `(SELECT f[1] AS predicate, f[2] AS types, f[3] AS ids
  FROM (SELECT string_split(unnest(string_split($1, '\n')), '\v') AS f)) batch`;

/** A store in one DuckDB file. A write is on disk when it returns. */
export class LocalStore implements Store {
  readonly identity: string;
  readonly defaultRate = 0;
  /** The table has no index, which would have to fit in memory. Each batch scans it instead, so batches are large. */
  readonly batchLimit = { entries: 20_000, bytes: 16 << 20 };
  /** One connection serves one statement at a time. */
  readonly #turn = pLimit(1);

  private constructor(private readonly file: StoreFile) {
    this.identity = file.path;
  }

  static async open(path: string, access: "read" | "write"): Promise<LocalStore> {
    return new LocalStore(await StoreFile.open(path, access));
  }

  facts<T>(pattern: FactPattern, signal: AbortSignal, keep: (facts: AsyncIterable<Fact[]>) => Promise<T>): Promise<T> {
    return this.#turn(() => keep(this.#facts(pattern, signal)));
  }

  /** Every fact, whatever its predicate. */
  everyFact<T>(signal: AbortSignal, keep: (facts: AsyncIterable<Fact[]>) => Promise<T>): Promise<T> {
    return this.#turn(() => keep(this.#facts(undefined, signal)));
  }

  rows<T>(factType: FactType, signal: AbortSignal, keep: (rows: AsyncIterable<StoredRows>) => Promise<T>): Promise<T> {
    return this.#turn(() => keep(this.#rows(factType, signal)));
  }

  async write(changes: readonly Change[]): Promise<void> {
    assertAddressable(changes);
    if (changes.length === 0) return;
    const lines = changes.map(({ fact }) => lineOf(fact));
    const adds = new Set(lines.filter((_, i) => changes[i]?.op === "add"));
    await this.#transaction([
      // Deleting the adds too keeps the table free of duplicates, in the same scan.
      [deleting(BATCH), lines.join("\n")],
      ...(adds.size > 0 ? [[`INSERT INTO facts FROM ${BATCH}`, [...adds].join("\n")] as const] : []),
    ]);
  }

  load(changes: readonly ChangesOnDisk[]): Promise<void> {
    const batchOf = (op: Change["op"]): string =>
      changes
        .filter((part) => part.op === op)
        .map(factsIn)
        .join(" UNION ALL ");
    const [removes, adds] = [batchOf("remove"), batchOf("add")];
    return this.#transaction([
      ...(removes === "" ? [] : [[deleting(`(${removes}) batch`)] as const]),
      ...(adds === "" ? [] : [[`INSERT INTO facts ${adds}`] as const]),
    ]);
  }

  policy(): Promise<StoredPolicy | null> {
    return this.#turn(async () => {
      const [row] = (await this.file.connection.runAndReadAll("SELECT filename, src FROM policy")).getRows();
      return row === undefined ? null : { filename: row[0] === null ? null : String(row[0]), src: String(row[1]) };
    });
  }

  savePolicy({ filename, src }: StoredPolicy): Promise<void> {
    return this.#transaction([["DELETE FROM policy"], ["INSERT INTO policy VALUES ($1, $2)", filename, src]]);
  }

  /** Removes every fact. The policy stays. */
  clear(): Promise<void> {
    return this.#transaction([["DELETE FROM facts"]]);
  }

  /** A write that changes nothing, and fails if the file cannot be written. */
  probe(): Promise<void> {
    // DuckDB would skip an UPDATE to the same value.
    return this.#transaction([["DELETE FROM factsync"], [`INSERT INTO factsync VALUES (${FORMAT_VERSION})`]]);
  }

  /** False if a failed write has cost us the file. Whatever was read before may be out of date after `reopen`. */
  get isHeld(): boolean {
    return this.file.isHeld;
  }

  reopen(): Promise<void> {
    return this.#writing(() => this.file.reopen());
  }

  close(): Promise<void> {
    return this.#turn(() => this.file.close());
  }

  async *#facts(pattern: FactPattern | undefined, signal: AbortSignal): AsyncGenerator<Fact[]> {
    const [where, values] = pattern === undefined ? ["true", []] : filterOf(pattern);
    for await (const lines of this.#select("concat_ws('\v', predicate, types, ids)", where, values, signal)) {
      yield lines.map(factAt).filter((fact) => pattern === undefined || selects(pattern, fact));
    }
  }

  async *#rows(factType: FactType, signal: AbortSignal): AsyncGenerator<StoredRows> {
    const cells = factType.args.flatMap(({ id }, i) => (id === null ? `split_part(ids, '\t', ${i + 1})` : []));
    const row = cells.length === factType.args.length ? "ids" : `concat_ws('\t', ${cells.join(", ")})`;
    for await (const rows of this.#select(row, ...filterOf(factType), signal)) {
      // `write` lets no unaddressable fact in.
      yield { lines: `${rows.join("\n")}\n`, unaddressable: 0 };
    }
  }

  async *#select(column: string, where: string, values: string[], signal: AbortSignal): AsyncGenerator<string[]> {
    const { connection } = this.file;
    const counted = await connection.runAndReadAll(`SELECT count(*) FROM facts WHERE ${where}`, values);
    let missing = Number(counted.value(0, 0));
    if (missing === 0) return;
    // The driver drops a leading U+FEFF from text, so a mark goes in front.
    for await (const chunk of await connection.stream(`SELECT '>' || ${column} FROM facts WHERE ${where}`, values)) {
      signal.throwIfAborted();
      missing -= chunk.rowCount;
      yield chunk.getColumnValues(0).map((value) => String(value).slice(1));
    }
    // The driver ends a stream that fails midway just as it ends a whole one.
    if (missing !== 0) throw new StoreError("fatal", `the read of ${this.identity} ended early`);
  }

  #transaction(statements: readonly Statement[]): Promise<void> {
    return this.#writing(() => this.file.commit(statements));
  }

  #writing(write: () => Promise<void>): Promise<void> {
    return this.#turn(write).catch((cause) => {
      throw new StoreError("fatal", `cannot write to ${this.identity}: ${messageOf(cause)}`, { cause });
    });
  }
}

function deleting(batch: string): string {
  return `DELETE FROM facts USING ${batch}
    WHERE facts.predicate = batch.predicate AND facts.types = batch.types AND facts.ids = batch.ids`;
}

/** SQL that turns a fact type's rows into rows of our table. */
function factsIn({ factType: { predicate, args }, table }: ChangesOnDisk): string {
  let variables = 0;
  const cells = args.map(({ id }) =>
    id === null ? `split_part(line, '\t', ${++variables})` : sqlText(encodeCell(id)),
  );
  const ids = variables === args.length ? "line" : `concat_ws('\t', ${cells.join(", ")})`;
  const types = args.map(({ type }) => encodeCell(type)).join("\t");
  return `SELECT ${sqlText(encodeCell(predicate))} AS predicate, ${sqlText(types)} AS types, ${ids} AS ids FROM ${table}`;
}

function lineOf({ predicate, args }: Fact): string {
  const cells = (part: "type" | "id"): string => args.map((arg) => encodeCell(arg[part])).join("\t");
  return `${encodeCell(predicate)}\v${cells("type")}\v${cells("id")}`;
}

function factAt(line: string): Fact {
  const [[predicate = ""] = [], types = [], ids = []] = line.split("\v").map(decodeRow);
  return { predicate, args: types.map((type, i) => ({ type, id: ids[i] ?? "" })) };
}

/** Exact for a fact type. Where a pattern leaves a type open, the caller has yet to check types and arity. */
function filterOf({ predicate, args }: FactPattern): [where: string, values: string[]] {
  const tests: [column: string, value: string][] = [["predicate", encodeCell(predicate)]];
  if (args.length > 0 && args.every(({ type }) => type !== null))
    tests.push(["types", args.map(({ type }) => encodeCell(type)).join("\t")]);
  for (const [i, { id }] of args.entries()) {
    if (id !== null) tests.push([`split_part(ids, '\t', ${i + 1})`, encodeCell(id)]);
  }
  return [tests.map(([column], i) => `${column} = $${i + 1}`).join(" AND "), tests.map(([, value]) => value)];
}
