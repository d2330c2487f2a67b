import { FactsyncError } from "../facts/errors.js";
import { quote } from "../facts/print.js";
import { parseSize } from "../support/size.js";

/** PostgreSQL's own settings count in megabytes, so a smaller number that has no unit was not meant as bytes. */
const LEAST_WITHOUT_UNIT = 1024 ** 2;

/** The bytes that a db's `max_slot_wal` stands for. */
export function parseMaxSlotWal(written: string): number {
  const text = written.trim();
  const bytes = parseSize(text);
  if (bytes === undefined || bytes > Number.MAX_SAFE_INTEGER) {
    throw new FactsyncError(`"max_slot_wal" must be a size, such as 512MB or 1GB, and ${quote(text)} is not one`);
  }
  if (bytes === 0) throw new FactsyncError('"max_slot_wal" must be more than 0, as every slot keeps some WAL');
  if (/\d$/.test(text) && bytes < LEAST_WITHOUT_UNIT) {
    throw new FactsyncError(`"max_slot_wal" has no unit, so it would be ${text} bytes; did you mean ${text}MB?`);
  }
  return Math.ceil(bytes);
}
