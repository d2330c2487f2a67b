import { compareBytes, type FactPattern, type Value, type ValuePattern } from "../facts/fact.js";
import { printId, printValue } from "../facts/print.js";
import { compareArguments, listed } from "./answers.js";
import type { Deadline } from "./engine/deadline.js";
import { Evaluation, holdsThroughout, type World } from "./engine/evaluation.js";
import type { FactView } from "./engine/fact-view.js";
import type { Answer } from "./engine/table.js";
import { Atom, atomOf, Domain, patternOf, type Term, type Tuple, Variable } from "./engine/terms.js";
import { together, type Work } from "./engine/work.js";
import { ForbiddenError, NotFoundError } from "./errors.js";
import { type Explanation, explain } from "./explain/explanation.js";
import type { Policy } from "./policy.js";

export interface AuthorizerOptions<Action extends string = string> {
  /** The action that tells `NotFoundError` from `ForbiddenError`. Default: `read`. */
  readonly readAction?: Action;
  /** The type of the last argument of `allow_field`: `Field` if the policy has `Field{"email"}`. Default: `String`. */
  readonly fieldType?: string;
  /** Gives `@current_unix_time`, in seconds. Default: the system clock. */
  readonly now?: () => number;
  /** A question that takes longer fails with `EvaluationTimeoutError`. Default, or 0: no limit. */
  readonly timeoutSeconds?: number;
}

/** A value in an answer to `query`. A null id is any id, and a null type any type. */
export interface AnswerValue extends ValuePattern {
  /** Set when any id will do, provided it is the same as that of this earlier argument, counted from 0. */
  readonly sameAs?: number;
}

export interface QueryAnswer extends FactPattern {
  readonly args: readonly AnswerValue[];
}

const STRINGS = Domain.of(["String"]);

/** What an authorizer can be asked, as work, so that it does not matter here where the facts come from. */
export class Questions<Action extends string = string> {
  readonly world: World;

  constructor(
    readonly policy: Policy,
    facts: FactView,
    private readonly options: AuthorizerOptions = {},
  ) {
    this.world = { vocabulary: policy.program.vocabulary, facts, now: options.now?.() };
  }

  *isAllowed(actor: Value, action: string, resource: Value): Work<boolean> {
    return (yield* this.#solve("allow", request(actor, action, resource))).length > 0;
  }

  /** The same at once, for facts in memory. */
  isAllowedNow(actor: Value, action: string, resource: Value, deadline: Deadline | undefined): boolean {
    const allow = this.policy.program.predicate("allow", 3);
    return new Evaluation(this.world).proves(allow, request(actor, action, resource), deadline);
  }

  *authorize(actor: Value, action: string, resource: Value): Work<void> {
    if (yield* this.isAllowed(actor, action, resource)) return;
    if (!(yield* this.isAllowed(actor, this.options.readAction ?? "read", resource))) {
      throw new NotFoundError(`${printValue(resource)} was not found`);
    }
    throw new ForbiddenError(`${printValue(actor)} may not ${printId(action)} ${printValue(resource)}`);
  }

  authorizedActions(actor: Value, resource: Value): Work<(Action | "*")[]> {
    // That `Action` names the policy's actions is the caller's claim.
    return this.#list("allow", [atomOf(actor), new Variable(STRINGS, 1), atomOf(resource)]) as Work<(Action | "*")[]>;
  }

  authorizedResources(actor: Value, action: string, type: string): Work<string[]> {
    const resource = new Variable(this.policy.program.types.exactDomain(type), 2);
    return this.#list("allow", [atomOf(actor), text(action), resource]);
  }

  *authorizeField(actor: Value, action: string, resource: Value, field: string): Work<void> {
    const goal = [...request(actor, action, resource), new Atom(this.options.fieldType ?? "String", field)];
    if ((yield* this.#solve("allow_field", goal)).length > 0) return;
    throw new ForbiddenError(
      `${printValue(actor)} may not ${printId(action)} the field ${printId(field)} of ${printValue(resource)}`,
    );
  }

  authorizedFields(actor: Value, action: string, resource: Value): Work<string[]> {
    const field = new Variable(Domain.of([this.options.fieldType ?? "String"]), 3);
    return this.#list("allow_field", [...request(actor, action, resource), field]);
  }

  *grants(actor: Value, resource: Value): Work<{ [A in Action]?: boolean }> {
    const evaluation = new Evaluation(this.world);
    const allow = this.policy.program.predicate("allow", 3);
    const permissions = this.policy.metadata.resources[resource.type]?.permissions ?? [];
    const answers = yield* together(permissions.map((name) => evaluation.solve(allow, request(actor, name, resource))));
    const grants = answers.map(({ length }, i) => [permissions[i], length > 0]);
    return Object.fromEntries(grants);
  }

  explain(actor: Value, action: string, resource: Value): Work<Explanation> {
    return explain(this.policy, this.world, request(actor, action, resource));
  }

  *query({ predicate, args }: FactPattern): Work<QueryAnswer[]> {
    const goal = args.map(({ type, id }, i): Term => {
      if (id !== null) return new Atom(type ?? "String", id);
      return new Variable(type === null ? Domain.ANY : this.policy.program.types.exactDomain(type), i);
    });
    return listed(predicate, yield* this.#solve(predicate, goal))
      .map((tuple) => ({ predicate, args: tuple.map(answerValue) }))
      .sort((a, b) => compareArguments(a.args, b.args));
  }

  /** The ids that the goal's one variable can take. */
  *#list(predicate: string, goal: Tuple): Work<string[]> {
    const answers = yield* this.#solve(predicate, goal);
    if (holdsThroughout(goal, answers)) return ["*"];
    const column = goal.findIndex(({ id }) => id === null);
    return [...new Set(listed(predicate, answers).map((tuple) => tuple[column]?.id ?? "*"))].sort(compareBytes);
  }

  #solve(predicate: string, goal: Tuple): Work<readonly Answer[]> {
    return new Evaluation(this.world).solve(this.policy.program.predicate(predicate, goal.length), goal);
  }
}

function text(id: string): Atom {
  return new Atom("String", id);
}

function request(actor: Value, action: string, resource: Value): Atom[] {
  return [atomOf(actor), text(action), atomOf(resource)];
}

/** @internal */
export function answerValue(term: Term, index: number): AnswerValue {
  return term.id === null && term.position < index ? { ...patternOf(term), sameAs: term.position } : patternOf(term);
}
