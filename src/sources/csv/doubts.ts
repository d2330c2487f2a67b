import { number } from "../../support/words.js";
import type { Warn } from "./problem.js";

/** Gathers what is doubtful about a file's rows, so that a million like rows make one warning. */
export class Doubts {
  /** By kind: its first occurrence and how many there were. */
  readonly #found = new Map<string, { message: string; line: number; times: number }>();

  add(kind: string, message: string, line: number): void {
    const first = this.#found.get(kind);
    if (first === undefined) this.#found.set(kind, { message, line, times: 1 });
    else first.times++;
  }

  has(kind: string): boolean {
    return this.#found.has(kind);
  }

  report(warn: Warn): void {
    for (const { message, line, times } of this.#found.values()) {
      warn(times === 1 ? message : `${message} (and ${number(times - 1)} more like it)`, line);
    }
  }
}
