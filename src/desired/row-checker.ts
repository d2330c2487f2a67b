import { FactsyncError } from "../facts/errors.js";
import { PORTABLE_ID_BYTES, toId } from "../facts/ids.js";
import { quote } from "../facts/print.js";
import { decodeBadRow, decodeRow, encodeRow, type Lines } from "../facts/rows.js";
import type { RowChunks } from "../sources/source.js";
import { ByteQueue } from "../support/byte-queue.js";
import { count, number } from "../support/words.js";
import { PlainRows } from "./plain-rows.js";

const BAD_ROWS_SHOWN = 3;
const MAX_ROW_BYTES = 1 << 20;

/** Turns a source's raw rows into rows of ids. These rules are the same for every kind of source. */
export class RowChecker {
  rows = 0;
  /** Rows with a NULL or empty value. They make no fact. */
  blank = 0;
  /** Rows with an id that some Oso documents allow and others do not. */
  long = 0;
  /** Rows with a value that cannot be an id. */
  invalid = 0;
  readonly #problems: string[] = [];
  readonly #plain: PlainRows;
  readonly #unread = new ByteQueue();
  /** True while the rest of an overlong row is still to come, and to be dropped. */
  #isInOverlongRow = false;

  constructor(
    private readonly types: readonly string[],
    private readonly origin: string,
    private readonly skipsInvalidRows = false,
  ) {
    this.#plain = new PlainRows(types);
  }

  /** What is wrong with the first few invalid rows, if there are any. */
  get problem(): string | undefined {
    return this.invalid === 0 ? undefined : `${this.origin}: ${this.#problems.join("; ")}`;
  }

  /**
   * Takes row text that is cut anywhere, and yields lines that are each good until the next is asked for. Throws if a
   * value cannot be an id, unless told to skip such rows: that can remove a fact from the store.
   */
  async *check(chunks: RowChunks): AsyncGenerator<Lines> {
    for await (const chunk of chunks) {
      this.#unread.push(chunk);
      if (this.#isInOverlongRow) this.#dropOverlongRow();
      const { plain, rewritten, end } = this.#sort(this.#unread.bytes);
      yield plain;
      if (rewritten !== "") yield rewritten;
      this.#unread.drop(end);
      if (this.#unread.length > MAX_ROW_BYTES) this.#refuseOverlongRow();
    }
    if (this.#unread.length > 0 || this.#isInOverlongRow) this.#fail("the last row is cut off");
    if (this.invalid > 0 && !this.skipsInvalidRows) this.#fail();
  }

  /** Moves the plain rows together at the front of the bytes, and takes the others apart. Order does not matter. */
  #sort(bytes: Buffer): { plain: Lines; rewritten: string; end: number } {
    let [at, kept, rows, rewritten] = [0, 0, 0, ""];
    for (;;) {
      const start = at;
      for (let next = this.#plain.after(bytes, at); next !== -1; next = this.#plain.after(bytes, at)) {
        at = next;
        rows++;
        this.rows++;
      }
      if (kept !== start) bytes.copyWithin(kept, start, at);
      kept += at - start;

      const end = bytes.indexOf(0x0a, at);
      if (end === -1) return { plain: { bytes: bytes.subarray(0, kept), rows }, rewritten, end: at };
      rewritten += this.#checkRow(bytes.toString("utf8", at, end));
      at = end + 1;
    }
  }

  #fail(...more: string[]): never {
    throw new FactsyncError(`${this.origin}: ${[...this.#problems, ...more].join("; ")}`);
  }

  #refuseOverlongRow(): void {
    this.rows++;
    const problem = `row ${number(this.rows)} is over 1 MB long`;
    if (!this.skipsInvalidRows) this.#fail(problem);
    this.#countInvalid(problem);
    this.#dropOverlongRow();
  }

  /** Drops as much of the row as has come, so that it is never held whole. */
  #dropOverlongRow(): void {
    const end = this.#unread.bytes.indexOf(0x0a);
    this.#isInOverlongRow = end === -1;
    this.#unread.drop(end === -1 ? this.#unread.length : end + 1);
  }

  #checkRow(line: string): string {
    this.rows++;
    const driverProblem = decodeBadRow(line);
    if (driverProblem !== undefined) {
      this.#countInvalid(driverProblem);
      return "";
    }
    const cells = decodeRow(line);
    if (cells.length !== this.types.length) {
      const found = `${count(cells.length, "value")} for ${count(this.types.length, "variable")}`;
      this.#fail(`row ${number(this.rows)} has ${found}`);
    }
    if (cells.includes("")) {
      this.blank++;
      return "";
    }
    const ids: string[] = [];
    for (const [i, cell] of cells.entries()) {
      const result = toId(this.types[i] ?? "", cell);
      if ("problem" in result) return this.#refuse(cells, `${excerpt(cell)} ${result.problem}`);
      ids.push(result.id);
    }
    if (ids.some((id) => Buffer.byteLength(id) > PORTABLE_ID_BYTES)) this.long++;
    return encodeRow(ids);
  }

  #refuse(cells: readonly string[], problem: string): string {
    const row = cells.length > 1 ? ` (${cells.map(excerpt).join(", ")})` : "";
    this.#countInvalid(`in row ${number(this.rows)}${row}, ${problem}`);
    return "";
  }

  #countInvalid(problem: string): void {
    this.invalid++;
    if (this.invalid <= BAD_ROWS_SHOWN) this.#problems.push(problem);
    if (this.invalid === BAD_ROWS_SHOWN && !this.skipsInvalidRows) this.#fail();
  }
}

function excerpt(cell: string): string {
  return quote(cell.length > 48 ? `${[...cell.slice(0, 48)].slice(0, -1).join("")}…` : cell);
}
