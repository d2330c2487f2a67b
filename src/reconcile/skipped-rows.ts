import type { Entry } from "../config/config.js";
import { describeSkipped, type SourceRows } from "../desired/read.js";
import { printFact } from "../facts/print.js";

/** What the reads of one run have shown of rows that can make no fact, which `keepGoing` skips. */
export class SkippedRowLog {
  readonly #withGoodRows = new Set<Entry>();
  readonly #errors = new Map<Entry, string>();

  /** Takes note of one read of the sources. */
  note(sources: SourceRows): void {
    for (const [entry, rows] of sources) {
      if (rows instanceof Error) continue;
      if (rows.rows > 0) this.#withGoodRows.add(entry);
      if (rows.skipped !== undefined) {
        this.#errors.set(entry, `${printFact(entry.factType)}: ${describeSkipped(rows.skipped)}`);
      }
    }
  }

  /** Whether an earlier read of the entry had good rows. If so, a read may skip every row. */
  hadRows(entry: Entry): boolean {
    return this.#withGoodRows.has(entry);
  }

  /** One error for each entry that had rows skipped, about the last read that did. */
  errors(): string[] {
    return [...this.#errors.values()];
  }
}
