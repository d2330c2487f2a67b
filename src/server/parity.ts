import type { Fact } from "../facts/fact.js";
import { printFact, quote } from "../facts/print.js";

const MAX_REMEMBERED = 10_000;

/** The latest answers to `/authorize`, for a client that compares them with those of its old authorization code. */
export class Parity {
  /** By request id. The oldest comes first. */
  readonly #answers = new Map<string, { readonly question: Fact; readonly allowed: boolean }>();

  remember(requestId: string, question: Fact, allowed: boolean): void {
    this.#answers.delete(requestId);
    this.#answers.set(requestId, { question, allowed });
    for (const oldest of this.#answers.keys()) {
      if (this.#answers.size <= MAX_REMEMBERED) break;
      this.#answers.delete(oldest);
    }
  }

  /** What to log, if the answer is remembered and was not the expected one. */
  mismatch(requestId: string, expected: boolean): string | undefined {
    const answer = this.#answers.get(requestId);
    if (answer === undefined || answer.allowed === expected) return undefined;
    const verdict = `${printFact(answer.question)} was ${answer.allowed}, but the client expected ${expected}`;
    return `parity mismatch: ${verdict} (request ${quote(requestId)})`;
  }
}
