/** Why a CSV file cannot be read. `readCsv` adds the file's name. */
export class CsvProblem extends Error {
  constructor(
    message: string,
    readonly line?: number,
  ) {
    super(message);
  }
}

/** Reports something doubtful that does not stop the read. */
export type Warn = (message: string, line?: number) => void;

/** No row may be longer, which bounds memory and stops an unclosed quote from swallowing a huge file. */
export const MAX_ROW_BYTES = 1024 * 1024;
