import type { Fact, Value } from "../../facts/fact.js";
import { type FactView, isRows } from "../engine/fact-view.js";
import { withFacts } from "../engine/overlay.js";
import type { Predicate } from "../engine/rules.js";
import { Atom, Domain, patternOf, type Row, type Tuple, Variable } from "../engine/terms.js";
import type { Work } from "../engine/work.js";
import { UnlistableError } from "../errors.js";
import type { Policy } from "../policy.js";
import { Questions } from "../questions.js";

/** The facts at hand when the SQL is written, stored ones and the question's own, and what follows from them. */
export class Stored {
  readonly #facts: FactView;

  constructor(
    readonly policy: Policy,
    facts: FactView,
    context: readonly Fact[] | undefined,
  ) {
    this.#facts = withFacts(facts, context);
  }

  match({ name, auxiliary }: Predicate, goal: Tuple): readonly Row[] {
    const rows = auxiliary ? [] : this.#facts.match(name, goal);
    if (!isRows(rows)) throw new RangeError("SQL is written from facts in memory");
    return rows;
  }

  values(): Iterable<Value> {
    return this.#facts.atoms();
  }

  /** The evaluator's answers. Undefined if they are "all but these", or the goal is not one that a query can state. */
  *answers({ name, auxiliary }: Predicate, goal: Tuple): Work<Tuple[] | undefined> {
    const { types } = this.policy.program;
    const isPlain = goal.every(
      (term, i) =>
        term.id !== null ||
        (term.position === i && types.exactDomain(patternOf(term).type ?? "").key === term.domain.key),
    );
    if (auxiliary || !isPlain) return undefined;
    try {
      const answers = yield* new Questions(this.policy, this.#facts).query({
        predicate: name,
        args: goal.map(patternOf),
      });
      return answers.map(({ args }) =>
        args.map(({ type, id, sameAs }, i) =>
          type === null || id === null ? new Variable(Domain.ANY, sameAs ?? i) : new Atom(type, id),
        ),
      );
    } catch (error) {
      if (error instanceof UnlistableError) return undefined;
      throw error;
    }
  }
}
