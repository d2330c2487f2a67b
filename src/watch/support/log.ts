import { gistOf } from "../../run/warnings.js";
import type { Clock } from "../../support/clock.js";
import { someOf } from "../../support/words.js";
import type { WatchOptions } from "../options.js";

/** Fact types that fail for one cause do so within moments of each other. */
const GATHER_MS = 250;

export type Level = "error" | "warning" | "notice";
type Listeners = Pick<WatchOptions, "onError" | "onNotice" | "onWarning">;

interface Line {
  readonly level: Level;
  readonly ending: string;
  readonly names: string[];
}

/** Tells the user what happens to the watcher, and counts the warnings and errors. */
export class Log {
  #warnings = 0;
  #errors = 0;
  readonly #gathering = new Map<string, Line>();

  constructor(
    private readonly listeners: Listeners,
    private readonly clock: Clock,
    private readonly signal: AbortSignal,
  ) {}

  get warnings(): number {
    return this.#warnings;
  }

  get errors(): number {
    return this.#errors;
  }

  warning(message: string): void {
    this.#warnings++;
    this.listeners.onWarning?.(message);
  }

  error(message: string): void {
    this.#errors++;
    this.listeners.onError?.(message);
  }

  notice(message: string): void {
    this.listeners.onNotice?.(message);
  }

  /** Logs a fact type's name and then `ending`. Those that have the same to say at about the same time share a line. */
  about(level: Level, name: string, ending: string): void {
    if (this.#gathering.size === 0) {
      this.clock.sleep(GATHER_MS, this.signal).then(
        () => this.flush(),
        () => {},
      );
    }
    const line = this.#gathering.get(gistOf(ending)) ?? { level, ending, names: [] };
    this.#gathering.set(gistOf(ending), line);
    if (!line.names.includes(name)) line.names.push(name);
  }

  /** Logs the lines that are still being gathered. */
  flush(): void {
    const lines = [...this.#gathering.values()];
    this.#gathering.clear();
    for (const { level, ending, names } of lines) this[level](`${someOf(names)}${ending}`);
  }
}
