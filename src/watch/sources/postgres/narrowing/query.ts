import pg from "pg";
import type { Entry } from "../../../../config/config.js";
import { RowChecker } from "../../../../desired/row-checker.js";
import { codeOf } from "../../../../facts/errors.js";
import { variableTypes } from "../../../../facts/fact.js";
import { MAX_ID_BYTES } from "../../../../facts/ids.js";
import { decodeRow, encodeCell, encodeRow } from "../../../../facts/rows.js";
import type { Table } from "../catalog/catalog.js";
import type { Reader } from "../connection/session.js";
import { MAX_KEYS } from "../replication/changed-keys.js";
import { arrayOf } from "../sql/values.js";
import type { Output } from "./output.js";
import { keyFilter, type Restriction } from "./restrictions.js";

/** Few enough that the server hashes them within its default `work_mem`. */
const ROWS_PER_QUERY = 10_000;
const UNTRANSLATABLE = "22P05";

type Cells = Record<string, string | null>;

/** One streamed entry's query, and the questions that can be put to it in any snapshot. */
export class Query {
  readonly tables: ReadonlySet<Table>;

  constructor(
    readonly entry: Entry,
    readonly text: string,
    private readonly outputs: readonly Output[],
    private readonly restrictions: readonly Restriction[],
    private readonly usedColumns: ReadonlyMap<Table, ReadonlySet<string>>,
  ) {
    this.tables = new Set(restrictions.map(({ table }) => table));
  }

  /**
   * The key of each of these rows of a table, by an image of the columns that the query uses. Images compare text,
   * since values that are equal, such as two spellings in `citext`, can still make different facts.
   */
  async rowImages(reader: Reader, table: Table, keys: Iterable<string>): Promise<Map<string, string>> {
    const used = [...(this.usedColumns.get(table) ?? [])].map(pg.escapeIdentifier);
    const keyTexts = table.key.map(({ name }) => `format('%s', ${pg.escapeIdentifier(name)})`);
    const rows = await reader.read<{ key: string[]; digest: string }>(`
      select json_build_array(${keyTexts.join(", ")}) as key,
        encode(sha256(convert_to(row(${used.join(", ")})::text, getdatabaseencoding())), 'base64') as digest
      from ${table.from} where ${keyFilter(table, keys)}`);
    const images = new Map<string, string>();
    for (const { key, digest } of rows) {
      const keyText = key.map(encodeCell).join("\t");
      images.set(digest + keyText, keyText);
    }
    return images;
  }

  /**
   * The rows that may depend on the changed keys. Undefined if a whole read must judge them: there are too many, one
   * is invalid, one is blank in a fact type that denies or, if `strict`, one would be warned of.
   */
  async candidates(
    reader: Reader,
    changes: ReadonlyMap<Table, ReadonlySet<string>>,
    strict: boolean,
  ): Promise<string[] | undefined> {
    const values = this.outputs.map(({ text }, i) => `left(${text}, ${2 * MAX_ID_BYTES}) as c${i}`);
    const selects: string[] = [];
    for (const restriction of this.restrictions) {
      const keys = changes.get(restriction.table);
      if (keys) selects.push(`select ${values.join(", ")} from ${this.#source(restriction.sql(keys))}`);
    }
    const rows = await reader.read<Cells>(`${selects.join(" union all ")} limit ${MAX_KEYS + 1}`);
    if (rows.length > MAX_KEYS) return undefined;
    const checker = this.#checker();
    const checked = await this.#check(rows, checker);
    const isDoubtful = checker.blank + checker.long > 0;
    const isSkipped = checker.invalid > 0 || (this.entry.denies === true && checker.blank > 0);
    return isSkipped || (strict && isDoubtful) ? undefined : checked;
  }

  /** Those of the rows that the unchanged query yields. */
  async rowsAmong(reader: Reader, rows: readonly string[]): Promise<Set<string>> {
    const possible = rows.filter((row) => !row.includes("\0") && row.split("\t").length === this.outputs.length);
    const found = new Set<string>();
    for (let at = 0; at < possible.length; at += ROWS_PER_QUERY) {
      for (const row of await this.#among(reader, possible.slice(at, at + ROWS_PER_QUERY))) found.add(row);
    }
    return new Set(rows.filter((row) => found.has(row)));
  }

  /** The ids of any one row that has no blank. */
  async sample(reader: Reader): Promise<Cells | undefined> {
    const filled = this.outputs.map(({ text }) => `${text} <> ''`).join(" and ");
    const values = this.outputs.map(({ id }, i) => `${id} as c${i}`).join(", ");
    return (await reader.read<Cells>(`select ${values} from ${this.#source(this.text)} where ${filled} limit 1`))[0];
  }

  /**
   * The unchanged query, filtered to these rows of ids. A condition on each column lets the planner use its indexes. The
   * one on the whole row bounds the answer, and `is true` keeps it a hash lookup that does not sway the plan.
   */
  filtered(rows: readonly (readonly (string | null)[])[]): string {
    const { outputs } = this;
    const columns = outputs.map((_, i) => rows.map((row) => row[i] ?? ""));
    const conditions = outputs.map((output, i) => output.among([...new Set(columns[i])]));
    const ids = outputs.map(({ id }) => id).join(", ");
    const wanted = columns.map((column) => `${arrayOf(column)}::text[]`).join(", ");
    if (outputs.length > 1) conditions.push(`((${ids}) in (select * from unnest(${wanted}))) is true`);
    const values = outputs.map(({ text }, i) => `${text} as c${i}`).join(", ");
    return `select distinct ${values} from ${this.#source(this.text)} where ${conditions.join(" and ")}`;
  }

  async #among(reader: Reader, rows: readonly string[]): Promise<string[]> {
    try {
      return await this.#check(await reader.read<Cells>(this.filtered(rows.map(decodeRow))));
    } catch (error) {
      // A database that is not in UTF-8 refuses text that it cannot hold, and so does not hold it.
      const fitting = codeOf(error) === UNTRANSLATABLE ? await translatable(reader, rows) : rows;
      if (fitting.length === rows.length) throw error;
      return this.#among(reader, fitting);
    }
  }

  #source(sql: string): string {
    return `(\n${sql}\n) as source (${this.outputs.map((_, i) => `c${i}`).join(", ")})`;
  }

  /** It counts invalid rows and leaves them out, so that one of them fails no question about the others. */
  #checker(): RowChecker {
    return new RowChecker(variableTypes(this.entry.factType), "the query", true);
  }

  async #check(rows: readonly Cells[], checker = this.#checker()): Promise<string[]> {
    async function* chunks(): AsyncGenerator<string> {
      yield rows.map((row) => encodeRow(Object.values(row))).join("");
    }
    let text = "";
    for await (const lines of checker.check(chunks())) {
      text += typeof lines === "string" ? lines : Buffer.from(lines.bytes).toString();
    }
    return text.split("\n").slice(0, -1);
  }
}

async function translatable(reader: Reader, rows: readonly string[]): Promise<readonly string[]> {
  try {
    await reader.read(`select ${arrayOf(rows)} is null`);
    return rows;
  } catch (error) {
    if (codeOf(error) !== UNTRANSLATABLE) throw error;
    if (rows.length === 1) return [];
    const half = rows.length >> 1;
    return [...(await translatable(reader, rows.slice(0, half))), ...(await translatable(reader, rows.slice(half)))];
  }
}
