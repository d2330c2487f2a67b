import { FactsyncError } from "../facts/errors.js";
import type { Fact } from "../facts/fact.js";
import { quote } from "../facts/print.js";
import { compareArguments, listed } from "./answers.js";
import type { Clause } from "./compile/lower.js";
import type { Question } from "./compile/program.js";
import { PolicyError } from "./diagnostics.js";
import { Evaluation } from "./engine/evaluation.js";
import type { FactView } from "./engine/fact-view.js";
import { withFacts } from "./engine/overlay.js";
import { Domain, patternOf, Variable } from "./engine/terms.js";
import type { Work } from "./engine/work.js";
import { UnlistableError } from "./errors.js";
import type { Policy } from "./policy.js";
import type { Expression, Matches, TermNode } from "./syntax/ast.js";
import { Source } from "./syntax/source.js";

/** A predicate and the names of the variables that are its arguments. */
export type QueryCall = readonly [predicate: string, variables: readonly string[]];

/** The body of Oso's `POST /evaluate_query`: calls that must all hold, over typed variables. */
export interface ConjunctiveQuery {
  readonly predicate: QueryCall;
  readonly calls: readonly QueryCall[];
  /** For every variable, its exact type and, unless null or absent, the ids that it may take. */
  readonly constraints: Readonly<Record<string, { readonly type: string; readonly ids?: readonly string[] | null }>>;
  readonly context_facts?: readonly Fact[];
}

/** Each distinct way to satisfy the query, sorted, as an id for every variable. Null is any id. */
export function* evaluateQuery(
  policy: Policy,
  facts: FactView,
  query: ConjunctiveQuery,
): Work<Record<string, string | null>[]> {
  const span = { source: new Source({ name: "(query)", text: "" }), start: 0, end: 0 };
  const variable = (name: string): TermNode => {
    if (!Object.hasOwn(query.constraints, name)) throw new FactsyncError(`the variable ${quote(name)} has no type`);
    return { kind: "variable", name: `$${name}`, span };
  };

  const parts = [query.predicate, ...query.calls].map(
    ([name, variables]): Expression => ({ kind: "call", name, args: variables.map(variable), span }),
  );
  const guards: Matches[] = [];
  for (const [name, { type, ids }] of Object.entries(query.constraints)) {
    const term = variable(name);
    guards.push({ kind: "matches", term, type: { text: type, span }, exact: true });
    if (ids) parts.push({ kind: "in", term, list: ids.map((id) => ({ kind: "literal", value: { type, id }, span })) });
  }

  const names = Object.keys(query.constraints);
  const clause = { args: names.map(variable), guards, body: { kind: "and", parts } as const, span };
  const { predicate, vocabulary } = compile(policy, clause);
  const evaluation = new Evaluation({ vocabulary, facts: withFacts(facts, query.context_facts) });
  const goal = names.map((_, i) => new Variable(Domain.ANY, i));
  const tuples = listed(query.predicate[0], yield* evaluation.solve(predicate, goal));

  // Two nulls would read as "any pair", which grants more than the policy does.
  if (tuples.some((tuple) => tuple.some((term, i) => term.id === null && term.position !== i))) {
    throw new UnlistableError("the query holds whenever two of its variables are equal; give ids for one of them");
  }
  return tuples
    .map((tuple) => tuple.map(patternOf))
    .sort(compareArguments)
    .map((values) => Object.fromEntries(names.map((name, i) => [name, values[i]?.id ?? null])));
}

/** Size is all that can be wrong with such a clause, and it has no text for an error to point at. */
function compile(policy: Policy, clause: Clause): Question {
  try {
    return policy.program.question(clause);
  } catch (cause) {
    if (!(cause instanceof PolicyError)) throw cause;
    throw new FactsyncError("the query has too many calls, variables or ids; split it up", { cause });
  }
}
