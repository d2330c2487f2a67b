import type { FactPattern } from "../facts/fact.js";
import { compareArguments, listed } from "./answers.js";
import { boundIn } from "./compile/lower.js";
import { Problems } from "./diagnostics.js";
import { Evaluation, type World } from "./engine/evaluation.js";
import { Domain, Variable } from "./engine/terms.js";
import type { Work } from "./engine/work.js";
import { UnlistableError } from "./errors.js";
import type { Policy } from "./policy.js";
import { type AnswerValue, answerValue } from "./questions.js";
import { type Expression, subexpressions, type VariableNode, variablesOf } from "./syntax/ast.js";
import { parseQuery } from "./syntax/parser.js";
import type { Span } from "./syntax/source.js";

/** Polar conditions typed by a person, as they would stand after `if`. */
export class FreeQuery {
  readonly #body: Expression;
  readonly #span: Span;
  readonly #variables: readonly VariableNode[];

  /** Throws a `PolicyError` if the text is no query. */
  constructor(text: string) {
    const { body, span } = parseQuery({ name: "query", text }, new Problems());
    // A variable that occurs only inside `not` means "there is none", and has no value to show.
    const shown = new Set(boundIn(body).map(({ name }) => name));
    const named = variablesOf(body).filter(({ name }) => shown.has(name) && !name.startsWith("_"));
    // The type in `doc: Doc` is a condition of its own, which comes before the call.
    named.sort((a, b) => a.span.start - b.span.start);
    this.#body = body;
    this.#span = span;
    this.#variables = [...new Map(named.map((variable) => [variable.name, variable])).values()];
  }

  /** The variables whose values are shown, in the order written. */
  get variables(): string[] {
    return this.#variables.map(({ name }) => name);
  }

  /** Its calls, with the types that it gives their arguments. */
  get calls(): FactPattern[] {
    const parts = subexpressions(this.#body);
    const typeOf = ({ name }: VariableNode): string | null =>
      parts.filter((part) => part.kind === "matches").find((part) => variablesOf(part)[0]?.name === name)?.type.text ??
      null;
    return parts
      .filter((part) => part.kind === "call")
      .map(({ name, args }) => ({
        predicate: name,
        args: args.map((term) => (term.kind === "literal" ? term.value : { type: typeOf(term), id: null })),
      }));
  }

  /** Each way in which it holds, sorted, as a value for each variable. */
  *answers(policy: Policy, world: World): Work<AnswerValue[][]> {
    const { predicate, vocabulary } = policy.program.question({
      args: this.#variables,
      guards: [],
      body: this.#body,
      span: this.#span,
    });
    const goal = this.#variables.map((_, i) => new Variable(Domain.ANY, i));
    const answers = yield* new Evaluation({ ...world, vocabulary }).solve(predicate, goal);
    try {
      return listed("", answers)
        .map((tuple) => tuple.map(answerValue))
        .sort(compareArguments);
    } catch (cause) {
      if (!(cause instanceof UnlistableError)) throw cause;
      throw new UnlistableError(
        "the answers cannot be listed: they are all values but some, or are bounded only by a comparison. Ask about particular values instead.",
        { cause },
      );
    }
  }
}
