import type { CsvSource } from "../../config/config.js";
import { FactsyncError } from "../../facts/errors.js";
import type { RowChunks } from "../source.js";
import type { Block } from "./block.js";
import { readSteadyFile } from "./bytes.js";
import { findHeader, HEADER_LINES } from "./header.js";
import { CsvProblem, type Warn } from "./problem.js";
import { readRows } from "./rows.js";
import { Table } from "./table.js";
import { textBlocks } from "./text.js";

/**
 * The configured fields of every row of a CSV file, empty cells included, in bounded memory. Throws a `FactsyncError`
 * that names the file, the line and the cause unless it yielded them all.
 */
export async function* readCsv(source: CsvSource, warn: (message: string) => void, signal: AbortSignal): RowChunks {
  const place = (line: number | undefined): string => (line === undefined ? source.path : `${source.path}:${line}`);
  const warnAt: Warn = (message, line) => warn(`${place(line)}: ${message}`);
  try {
    signal.throwIfAborted();
    const chunks = readSteadyFile(source.path, (bytes) =>
      rowText(textBlocks(bytes, source.encoding, warnAt), source, warnAt),
    );
    for await (const chunk of chunks) {
      signal.throwIfAborted();
      if (chunk !== "") yield chunk;
    }
  } catch (error) {
    throw error instanceof CsvProblem ? new FactsyncError(`${place(error.line)}: ${error.message}`) : error;
  }
}

async function* rowText(blocks: AsyncGenerator<Block>, source: CsvSource, warn: Warn): AsyncGenerator<string> {
  try {
    const head = await readHead(blocks);
    const header = findHeader(head, source, warn);
    const table = new Table(header, source);
    const fromHeader = async function* (): AsyncGenerator<Block> {
      yield { text: head.slice(header.offset), line: header.line };
      yield* blocks;
    };
    for await (const rows of readRows(fromHeader(), header)) yield table.encode(rows);
    table.finish(warn);
  } finally {
    await blocks.return(undefined);
  }
}

/** Takes enough blocks to hold every line where the header may be. */
async function readHead(blocks: AsyncIterator<Block>): Promise<string> {
  let head = "";
  for (let next = await blocks.next(); !next.done; next = await blocks.next()) {
    head += next.value.text;
    if (next.value.line > HEADER_LINES) break;
  }
  return head;
}
