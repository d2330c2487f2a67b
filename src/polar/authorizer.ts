import type { Fact, FactPattern, Value } from "../facts/fact.js";
import { Deadline } from "./engine/deadline.js";
import { withFacts } from "./engine/overlay.js";
import { finish, type Work } from "./engine/work.js";
import type { Explanation } from "./explain/explanation.js";
import { FactSet } from "./fact-set.js";
import type { Policy } from "./policy.js";
import { type AuthorizerOptions, type QueryAnswer, Questions } from "./questions.js";

export interface QuestionOptions {
  /** Facts that hold for this question only. */
  readonly context?: readonly Fact[];
}

/**
 * Answers questions from a policy and facts, in process and synchronously. Lists are sorted, are `["*"]` when
 * anything will do, and throw `UnlistableError` when the answer is "all but these".
 *
 * @example
 * const authorizer = new Authorizer<"read" | "push">(policy, facts);
 * authorizer.authorize({ type: "User", id: "ida" }, "push", { type: "Repository", id: "anvil" });
 */
export class Authorizer<Action extends string = string> {
  /** Changes to it are seen by the next question. */
  readonly facts: FactSet;
  readonly #options: AuthorizerOptions;

  /** A `FactSet` is shared, not copied. */
  constructor(
    readonly policy: Policy,
    facts: FactSet | Iterable<Fact> = [],
    { readAction, fieldType, now, timeoutSeconds }: AuthorizerOptions<NoInfer<Action>> = {},
  ) {
    this.facts = facts instanceof FactSet ? facts : new FactSet(facts);
    this.#options = { readAction, fieldType, now, timeoutSeconds };
  }

  isAllowed(actor: Value, action: Action, resource: Value, options?: QuestionOptions): boolean {
    return this.#questions(options).isAllowedNow(actor, action, resource, Deadline.after(this.#options.timeoutSeconds));
  }

  /** Throws `NotFoundError` if the actor may neither do this nor read the resource, else `ForbiddenError` if denied. */
  authorize(actor: Value, action: Action, resource: Value, options?: QuestionOptions): void {
    this.#answer(this.#questions(options).authorize(actor, action, resource));
  }

  authorizedActions(actor: Value, resource: Value, options?: QuestionOptions): (Action | "*")[] {
    return this.#answer(this.#questions(options).authorizedActions(actor, resource));
  }

  /** The ids of the resources of exactly this type. */
  authorizedResources(actor: Value, action: Action, type: string, options?: QuestionOptions): string[] {
    return this.#answer(this.#questions(options).authorizedResources(actor, action, type));
  }

  /** Throws `ForbiddenError` unless `allow_field(actor, action, resource, field)` holds. */
  authorizeField(actor: Value, action: Action, resource: Value, field: string, options?: QuestionOptions): void {
    this.#answer(this.#questions(options).authorizeField(actor, action, resource, field));
  }

  authorizedFields(actor: Value, action: Action, resource: Value, options?: QuestionOptions): string[] {
    return this.#answer(this.#questions(options).authorizedFields(actor, action, resource));
  }

  /** Each permission that the resource's type declares, with whether it is allowed: what a UI needs to show buttons. */
  grants(actor: Value, resource: Value, options?: QuestionOptions): { [A in Action]?: boolean } {
    return this.#answer(this.#questions(options).grants(actor, resource));
  }

  /** Why the action is allowed, or what is nearest to allowing it. */
  explain(actor: Value, action: Action, resource: Value, options?: QuestionOptions): Explanation {
    return this.#answer(this.#questions(options).explain(actor, action, resource));
  }

  /** Every instance of the pattern that holds, stored or derived, sorted. Particular values appear beside an "any". */
  query(pattern: FactPattern, options?: QuestionOptions): QueryAnswer[] {
    return this.#answer(this.#questions(options).query(pattern));
  }

  #questions(options: QuestionOptions | undefined): Questions<Action> {
    return new Questions(this.policy, withFacts(this.facts.index, contextOf(options)), this.#options);
  }

  #answer<T>(work: Work<T>): T {
    return finish(work, Deadline.after(this.#options.timeoutSeconds));
  }
}

/** Oso's SDKs take the facts themselves in this place. Passing them over could pass over a ban. @internal */
export function contextOf<T>(options: { readonly context?: T } | undefined): T | undefined {
  if (Array.isArray(options)) throw new TypeError("pass context facts as { context: facts }");
  return options?.context;
}
