import { quote } from "../../facts/print.js";
import type { Header } from "./header.js";
import { columnsOf, keyOf, missing } from "./names.js";
import { CsvProblem } from "./problem.js";
import type { Row } from "./rows.js";

/** Files that are joined end to end bring their own headers, which need not be the first one's. */
export class LaterHeaders {
  readonly #keys: readonly string[];
  /** Marks the first and last character of each name, which tells nearly every value from a name at a glance. */
  readonly #ends = new Uint8Array(1 << 14);

  constructor(
    private readonly header: Header,
    private readonly fields: readonly string[],
  ) {
    this.#keys = header.names.map(keyOf);
    for (const key of this.#keys.filter(Boolean)) {
      for (const spelling of [key, key.toUpperCase(), key.charAt(0).toUpperCase() + key.slice(1)]) {
        this.#ends[endsOf(spelling)] = 1;
      }
    }
  }

  /**
   * The header that this row is, if it names every field. A row that only resembles one is "doubtful" as long as its
   * names stand where the header has them. Otherwise it throws, as the rows below may have their columns anywhere.
   */
  read(row: Row): Header | "doubtful" | undefined {
    let likely = 0;
    for (const cell of row.cells) if (cell !== "") likely += this.#ends[endsOf(cell)] ?? 0;
    if (likely === 0) return undefined;
    // A fact made of nothing but its columns' names, as from a table printed on its side.
    const isOwnName = (column: number): boolean => keyOf(row.cells[column] ?? "") === this.#keys[column];
    return this.#asHeader(row, likely) ?? (this.header.columns.every(isOwnName) ? "doubtful" : undefined);
  }

  #asHeader({ cells, line, text }: Row, likely: number): Header | "doubtful" | undefined {
    // A byte-order mark starts a file, so after one a single name is sign enough.
    const isMarked = text.charCodeAt(0) === 0xfeff;
    const enough = isMarked ? 1 : Math.min(2, this.#keys.length);
    if (likely < enough) return undefined;

    const keys = cells.map(keyOf);
    const isName = (key = ""): boolean => key !== "" && this.#keys.includes(key);
    const [names, filled] = [new Set(keys.filter(isName)).size, keys.filter(Boolean).length];
    const inEveryField = new Set(this.fields).size > 1 && this.header.columns.every((column) => isName(keys[column]));
    const isMostlyData = 2 * names <= filled && !isMarked;
    if (names < enough || (isMostlyData && !inEveryField)) return undefined;

    const [absent] = missing(cells, this.fields);
    if (absent === undefined && this.isSame(cells)) return { ...this.header, line };
    if (absent === undefined && (names === filled || inEveryField || cells.length !== this.#keys.length)) {
      return { ...this.header, names: cells, columns: columnsOf(cells, this.fields, line), line, text };
    }
    if (names < filled && keys.every((key, i) => !isName(key) || key === this.#keys[i])) return "doubtful";
    if (isMostlyData) return undefined;
    const unlike = absent === undefined ? "has other columns" : `has no column ${quote(absent)}`;
    throw new CsvProblem(`the row looks like a second header, but ${unlike}; give each table a file of its own`, line);
  }

  isSame(names: readonly string[]): boolean {
    const same = (name: string, i: number): boolean => keyOf(name) === (this.#keys[i] ?? "");
    // Where two columns differ only in case or spacing, only the very same spelling tells which is which.
    if (new Set(this.#keys).size < this.#keys.length) return names.join("\n") === this.header.names.join("\n");
    return names.length === this.#keys.length && names.every(same);
  }
}

function endsOf(text: string): number {
  const cell = text.charCodeAt(0) === 0x20 || text.charCodeAt(text.length - 1) === 0x20 ? text.trim() : text;
  return (((cell.charCodeAt(0) | 0x20) & 0x7f) << 7) | ((cell.charCodeAt(cell.length - 1) | 0x20) & 0x7f);
}
