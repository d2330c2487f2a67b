import { FactsyncError } from "../../facts/errors.js";
import { printPlace } from "../diagnostics.js";
import type { Deadline } from "../engine/deadline.js";
import { type Span, textOf } from "../syntax/source.js";

/** No SQL that we can write would give exactly the policy's answer. The message names the rule. */
export class UntranslatableError extends FactsyncError {}

export function refuse(rule: Span | undefined, reason: string): never {
  if (rule === undefined) throw new UntranslatableError(`cannot turn the question into SQL: ${reason}`);
  const place = printPlace(rule.source.place(rule));
  throw new UntranslatableError(`${place}: cannot turn this rule into SQL: ${reason}\n  ${textOf(rule).slice(0, 500)}`);
}

const MAX_STEPS = 500_000;
const MAX_CHARACTERS = 32 << 20;

/** Alternatives multiply. This ends a translation before it runs out of time or memory. */
export class Budget {
  #steps = 0;
  #characters = 0;

  constructor(private readonly deadline: Deadline | undefined) {}

  step(rule: Span | undefined, steps = 1): void {
    this.deadline?.throwIfPassed();
    this.#steps += steps;
    if (this.#steps > MAX_STEPS) refuse(rule, "it has too many alternatives; give its variables types, or split it up");
  }

  /** Counts text that goes into the SQL. */
  write(text: string): string {
    this.#characters += text.length;
    if (this.#characters <= MAX_CHARACTERS) return text;
    return refuse(undefined, "it would be over 32 MB long; bind the largest of the stored fact types to a query");
  }
}
