import { closeSync, openSync, readSync } from "node:fs";
import { compareBytes } from "../facts/fact.js";
import { type Engine, scan } from "./engine.js";
import { bytesIn, type RowSet, readRows } from "./row-set.js";
import { Sets } from "./sets.js";

const BLOCK_BYTES = 8192;

/** A stretch of whole lines. */
interface Block {
  readonly file: string;
  readonly start: number;
  end: number;
  /** The key of its first line, with the tab after it. */
  readonly first: string;
}

/** Rows sorted by a key, on disk. Memory holds one entry for each block, so that finding a key takes one small read. */
export class SortedRows {
  private constructor(private readonly blocks: readonly Block[]) {}

  /** @param key SQL for the key of `line`. */
  static async of(engine: Engine, rows: RowSet, key: string): Promise<SortedRows> {
    const keyed = await engine.write(`SELECT ${key} || '\t\t' || line AS line FROM ${scan(rows.files)}`);
    const sorted = await new Sets(engine).sort({ ...rows, files: [keyed] });
    if (!sorted.files.includes(keyed)) await engine.discard([keyed]);

    const blocks: Block[] = [];
    for (const file of sorted.files) {
      const own: Block[] = [];
      let block: Block | undefined;
      for await (const lines of readRows({ ...sorted, files: [file] })) {
        for (const line of lines) {
          if (block === undefined || block.end - block.start >= BLOCK_BYTES) {
            const start = block?.end ?? 0;
            // A copy, since a slice would keep the whole text that it was cut from alive.
            block = { file, start, end: start, first: Buffer.from(line.slice(0, line.indexOf("\t\t") + 1)).toString() };
            own.push(block);
          }
          block.end += Buffer.byteLength(line) + 1;
        }
      }
      const header = (await bytesIn([file])) - (block?.end ?? 0);
      for (const each of own) blocks.push({ ...each, start: header + each.start, end: header + each.end });
    }
    return new SortedRows(blocks);
  }

  /** The read is synchronous: it is small, and waiting for a thread would take longer than it does. */
  find(key: string): string[] {
    const [wanted, prefix] = [`${key}\t`, `${key}\t\t`];
    const blocks = this.blocks.slice(Math.max(0, this.#countBelow(wanted, 0) - 1), this.#countBelow(wanted, 1));
    return blocks.flatMap((block) =>
      textOf(block)
        .split("\n")
        .filter((line) => line.startsWith(prefix))
        .map((line) => line.slice(prefix.length)),
    );
  }

  /** How many blocks start with a lower key, or with `orEqual` 1, with a key that is not higher. */
  #countBelow(key: string, orEqual: 0 | 1): number {
    let [low, high] = [0, this.blocks.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (compareBytes(this.blocks[middle]?.first ?? "", key) < orEqual) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

function textOf({ file, start, end }: Block): string {
  const bytes = Buffer.allocUnsafe(end - start);
  const descriptor = openSync(file, "r");
  try {
    if (readSync(descriptor, bytes, 0, bytes.length, start) < bytes.length)
      throw new RangeError(`${file} is cut short`);
  } finally {
    closeSync(descriptor);
  }
  return bytes.toString();
}
