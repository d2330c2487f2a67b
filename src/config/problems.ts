import { FactsyncError } from "../facts/errors.js";
import { printable } from "../facts/print.js";

/** Both count from 1. */
export interface Position {
  readonly line: number;
  readonly column: number;
}

/** One thing that is wrong with a config. Its message never holds a password. */
export interface ConfigProblem {
  readonly file: string;
  readonly line: number;
  readonly column: number;
  readonly message: string;
}

/** A config that cannot be used. The message lists every problem, one a line, as `file:line:column: message`. */
export class ConfigError extends FactsyncError {
  /** In the file's order. */
  readonly problems: readonly ConfigProblem[];

  constructor(problems: readonly ConfigProblem[]) {
    super(problems.map(printProblem).join("\n"));
    this.problems = problems;
  }
}

/** @internal Where a problem of the whole file is put. */
export const TOP: Position = { line: 1, column: 1 };

/** @internal Gathers what is wrong with one file, so that checking can go on and report it all at once. */
export class Problems {
  readonly #errors: ConfigProblem[] = [];
  readonly #warnings: ConfigProblem[] = [];

  constructor(readonly file: string) {}

  add(at: Position, message: string): undefined {
    this.#errors.push(this.#problem(at, message));
  }

  warn(at: Position, message: string): undefined {
    this.#warnings.push(this.#problem(at, message));
  }

  /** The result of a parser that throws, with its complaint as a problem. */
  attempt<T>(at: Position, parse: () => T): T | undefined {
    try {
      return parse();
    } catch (error) {
      if (error instanceof FactsyncError) return this.add(at, error.message);
      throw error;
    }
  }

  place({ line, column }: Position): string {
    return `${this.file}:${line}:${column}`;
  }

  get any(): boolean {
    return this.#errors.length > 0;
  }

  onLine(line: number): boolean {
    return this.#errors.some((problem) => problem.line === line);
  }

  get warnings(): string[] {
    return inFileOrder(this.#warnings).map(printProblem);
  }

  /** Runs `read`, and also gives the warnings that it added. */
  noting<T>(read: () => T): [result: T, warnings: string[]] {
    const earlier = this.#warnings.length;
    return [read(), this.#warnings.slice(earlier).map(printProblem)];
  }

  toError(): ConfigError {
    return new ConfigError(inFileOrder(this.#errors));
  }

  #problem({ line, column }: Position, message: string): ConfigProblem {
    return { file: this.file, line, column, message: printable(withoutSecrets(message)) };
  }
}

function printProblem({ file, line, column, message }: ConfigProblem): string {
  return `${file}:${line}:${column}: ${message}`;
}

/** A mistake under an anchor is met once for each alias of it, and listed once. */
function inFileOrder(problems: readonly ConfigProblem[]): ConfigProblem[] {
  const distinct = new Map(problems.map((problem) => [printProblem(problem), problem]));
  return [...distinct.values()].sort((a, b) => a.line - b.line || a.column - b.column);
}

/** No message quotes a connection string on purpose, but one pasted under the wrong key is quoted as that key's value. */
function withoutSecrets(message: string): string {
  return message.replace(/"(?:[^"\\]|\\.)*"/g, (quoted) =>
    /:\/\/|@|(?:password|pwd)\s*=/i.test(quoted) ? '"…"' : quoted,
  );
}
