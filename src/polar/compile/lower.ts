import type { Problems } from "../diagnostics.js";
import { equate, restrict } from "../engine/environment.js";
import { type Condition, Predicate, type Rule } from "../engine/rules.js";
import { at, atomOf, Domain, type Term, Variable } from "../engine/terms.js";
import {
  CLOCK,
  type Expression,
  type Matches,
  type Negation,
  type TermNode,
  type VariableNode,
  variablesOf,
} from "../syntax/ast.js";
import type { Span } from "../syntax/source.js";
import { branchesOf, type Choice, type Literal } from "./branches.js";
import type { Types } from "./types.js";

const MAX_RULE_TERMS = 2_000;
const MAX_POLICY_TERMS = 2_000_000;

/** A rule as written, for a predicate that is given apart. */
export interface Clause {
  readonly args: readonly TermNode[];
  readonly guards: readonly Matches[];
  readonly body: Expression;
  readonly span: Span;
}

/** Turns rules as written into flat ones: one for each alternative, with nested parts as predicates of their own. */
export class Lowering {
  readonly rules: Rule[] = [];
  /** A nested part recurs in each branch around it. Compiling it once keeps nesting from multiplying. */
  readonly #auxiliaries = new Map<Expression, Map<string, Predicate>>();
  #terms = 0;

  constructor(
    private readonly types: Types,
    private readonly predicateFor: (name: string, arity: number) => Predicate,
    private readonly problems: Problems,
  ) {}

  add(predicate: Predicate, clause: Clause): void {
    for (const branch of branchesOf(clause.body)) this.#addBranch(predicate, clause, [...clause.guards, ...branch]);
  }

  #addBranch(predicate: Predicate, { args, span }: Clause, literals: readonly Literal[]): void {
    const environment: Term[] = [];
    const slots = new Map<string, number>();
    let terms = 0;
    const slotOf = (term: TermNode): number => {
      this.#checkSize(++terms, span);
      if (term.kind === "literal") return environment.push(atomOf(term.value)) - 1;
      const slot = slots.get(term.name) ?? environment.push(new Variable(Domain.ANY)) - 1;
      slots.set(term.name, slot);
      return slot;
    };

    this.#checkSize(literals.length, span);
    const head = args.map(slotOf);
    const body: Condition[] = [];
    const scope = new Scope(args, literals);
    for (const literal of literals) {
      if (literal.kind === "matches") {
        const { type, exact, term } = literal;
        const domain = exact ? this.types.exactDomain(type.text) : this.types.domain(type.text);
        if (!restrict(environment, at(environment, slotOf(term)), domain)) return;
      } else if (literal.kind === "compare") {
        const { operator } = literal;
        const [left, right] = [slotOf(literal.left), slotOf(literal.right)];
        if (operator !== "=") body.push({ kind: "compare", operator, args: [left, right] });
        else if (!equate(environment, at(environment, left), at(environment, right))) return;
      } else {
        const place = "span" in literal ? literal.span : span;
        const callee = literal.kind === "call" ? this.#named(literal) : this.#nested(literal, scope, place);
        const kind = literal.kind === "not" ? "not" : "call";
        body.push({ kind, predicate: callee.predicate, args: callee.args.map(slotOf), span: place });
      }
    }
    const rule: Rule = { predicate, head, body, environment, clock: slots.get(CLOCK), span, stratum: undefined };
    predicate.rules.push(rule);
    this.rules.push(rule);
  }

  #named({ name, args }: { name: string; args: readonly TermNode[] }): Callee {
    return { predicate: this.predicateFor(name, args.length), args };
  }

  /** The call that stands for a nested part. Its private variables, and their types, move into the new predicate. */
  #nested(literal: Negation | Choice, scope: Scope, span: Span): Callee {
    const { operand } = literal;
    const occurrences = variablesOf(operand);
    this.#terms += occurrences.length;
    const variables = [...new Map(occurrences.map((variable) => [variable.name, variable])).values()];
    const args = variables.filter((variable) => scope.shares(variable));
    if (operand.kind === "call" && args.length === variables.length) return this.#named(operand);

    const guards = variables.flatMap((variable) => (scope.shares(variable) ? [] : scope.guardsOf(variable)));
    const key = JSON.stringify([args.map(({ name }) => name), guards.map(({ type }) => type.span.start)]);
    const variants = this.#auxiliaries.get(operand) ?? new Map<string, Predicate>();
    this.#auxiliaries.set(operand, variants);
    const known = variants.get(key);
    if (known) return { predicate: known, args };

    const predicate = new Predicate("", args.length, true);
    variants.set(key, predicate);
    this.add(predicate, { args, guards, body: operand, span });
    return { predicate, args };
  }

  #checkSize(terms: number, span: Span): void {
    if (terms > MAX_RULE_TERMS) this.problems.abort(span, "this rule has too many conditions; split it up");
    if (++this.#terms > MAX_POLICY_TERMS)
      this.problems.abort(span, "the policy has too many alternatives by this rule");
  }
}

interface Callee {
  readonly predicate: Predicate;
  readonly args: readonly TermNode[];
}

/** Which variables belong to a branch as a whole. Any other is private to the `not` or the choice that it is in. */
class Scope {
  readonly #bound = new Set<string>();
  readonly #mentions = new Map<string, number>();

  constructor(
    head: readonly TermNode[],
    private readonly literals: readonly Literal[],
  ) {
    for (const term of head) if (term.kind === "variable") this.#note([term], [term]);
    for (const literal of literals) {
      const expression = literal.kind === "choice" ? literal.operand : literal;
      this.#note(variablesOf(expression), boundIn(expression));
    }
  }

  shares({ name }: VariableNode): boolean {
    return this.#bound.has(name) && (this.#mentions.get(name) ?? 0) > 1;
  }

  guardsOf({ name }: VariableNode): Matches[] {
    return this.literals.filter(
      (literal): literal is Matches => literal.kind === "matches" && variablesOf(literal)[0]?.name === name,
    );
  }

  #note(mentioned: readonly VariableNode[], bound: readonly VariableNode[]): void {
    for (const name of new Set(mentioned.map(({ name }) => name))) {
      this.#mentions.set(name, (this.#mentions.get(name) ?? 0) + 1);
    }
    for (const { name } of bound) this.#bound.add(name);
  }
}

/** The variables that occur outside every `not`. A `matches` does not count: it only says what "none" ranges over. */
export function boundIn(expression: Expression): VariableNode[] {
  if (expression.kind === "not" || expression.kind === "matches") return [];
  return "parts" in expression ? expression.parts.flatMap(boundIn) : variablesOf(expression);
}
