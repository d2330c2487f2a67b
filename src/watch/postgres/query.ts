import type pg from "pg";
import type { Entry } from "../../config/config.js";
import { RowChecker } from "../../desired/row-checker.js";
import { codeOf } from "../../facts/errors.js";
import { variableTypes } from "../../facts/fact.js";
import { MAX_ID_BYTES } from "../../facts/ids.js";
import { decodeRow, encodeRow } from "../../facts/rows.js";
import { copy, describe } from "../../sources/postgres/copy.js";
import { checkForRewrites } from "../../sources/postgres/rewrites.js";
import type { RowChunks } from "../../sources/source.js";
import { type Changes, MAX_KEYS } from "./backlog.js";
import type { Table } from "./catalog.js";
import type { Cut } from "./cuts.js";
import type { Output } from "./output.js";
import type { Session } from "./session.js";
import { arrayOf } from "./sql.js";

/** Few enough that the server hashes them within its default `work_mem`. */
const ROWS_PER_QUERY = 10_000;
const UNTRANSLATABLE = "22P05";

type Cells = Record<string, string | null>;

/** One streamed entry's query, and the questions that can be put to it in any snapshot. */
export class Query {
  readonly tables: ReadonlySet<Table>;

  constructor(
    readonly entry: Entry,
    private readonly text: string,
    private readonly outputs: readonly Output[],
    private readonly cuts: readonly Cut[],
  ) {
    this.tables = new Set(cuts.map(({ table }) => table));
  }

  /** Rows that may depend on the changed keys. Undefined if there are too many or, if `isStrict`, one is doubtful. */
  async candidates(session: Session, changes: Changes, isStrict: boolean): Promise<string[] | undefined> {
    const values = this.outputs.map(({ text }, i) => `left(${text}, ${2 * MAX_ID_BYTES}) as c${i}`);
    const selects: string[] = [];
    for (const cut of this.cuts) {
      const keys = changes.get(cut.table);
      if (keys === "all") return undefined;
      if (keys) selects.push(`select ${values.join(", ")} from ${this.#source(cut.sql(keys))}`);
    }
    const rows = await session.read<Cells>(`${selects.join(" union all ")} limit ${MAX_KEYS + 1}`);
    if (rows.length > MAX_KEYS) return undefined;
    const checker = this.#checker();
    const checked = await this.#check(rows, checker);
    return isStrict && checker.blank + checker.long > 0 ? undefined : checked;
  }

  /** Those of the rows that the unchanged query yields. */
  async holds(session: Session, rows: readonly string[]): Promise<Set<string>> {
    const possible = rows.filter((row) => !row.includes("\0") && row.split("\t").length === this.outputs.length);
    const found = new Set<string>();
    for (let at = 0; at < possible.length; at += ROWS_PER_QUERY) {
      for (const row of await this.#among(session, possible.slice(at, at + ROWS_PER_QUERY))) found.add(row);
    }
    return new Set(rows.filter((row) => found.has(row)));
  }

  /** Hands `keep` every row, as a plain read gets them. */
  read<T>(session: Session, keep: (rows: RowChunks) => Promise<T>): Promise<T> {
    const { text } = this;
    async function* rows(client: pg.Client): RowChunks {
      for await (const chunk of copy(session.connection, text, await describe(client, text))) {
        session.silence = 0;
        yield chunk;
      }
      await checkForRewrites(client);
    }
    return session.use((client) => keep(rows(client)));
  }

  /** The ids of any one row that has no blank. */
  async sample(session: Session): Promise<Cells | undefined> {
    const filled = this.outputs.map(({ text }) => `${text} <> ''`).join(" and ");
    const values = this.outputs.map(({ id }, i) => `${id} as c${i}`).join(", ");
    return (await session.read<Cells>(`select ${values} from ${this.#source(this.text)} where ${filled} limit 1`))[0];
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

  async #among(session: Session, rows: readonly string[]): Promise<string[]> {
    try {
      return await this.#check(await session.read<Cells>(this.filtered(rows.map(decodeRow))));
    } catch (error) {
      // A database that is not in UTF-8 refuses text that it cannot hold, and so does not hold it.
      const fitting = codeOf(error) === UNTRANSLATABLE ? await translatable(session, rows) : rows;
      if (fitting.length === rows.length) throw error;
      return this.#among(session, fitting);
    }
  }

  #source(sql: string): string {
    return `(\n${sql}\n) as source (${this.outputs.map((_, i) => `c${i}`).join(", ")})`;
  }

  #checker(): RowChecker {
    return new RowChecker(variableTypes(this.entry.factType), "the query");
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

async function translatable(session: Session, rows: readonly string[]): Promise<readonly string[]> {
  try {
    await session.read(`select ${arrayOf(rows)} is null`);
    return rows;
  } catch (error) {
    if (codeOf(error) !== UNTRANSLATABLE) throw error;
    if (rows.length === 1) return [];
    const half = rows.length >> 1;
    return [...(await translatable(session, rows.slice(0, half))), ...(await translatable(session, rows.slice(half)))];
  }
}
