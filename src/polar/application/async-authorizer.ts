import { FactsyncError } from "../../facts/errors.js";
import type { Fact, Value, ValuePattern } from "../../facts/fact.js";
import { printFact, quote } from "../../facts/print.js";
import { didYouMean } from "../../facts/suggest.js";
import { contextOf } from "../authorizer.js";
import { Demand } from "../demand/demand.js";
import { drive } from "../demand/drive.js";
import { Deadline } from "../engine/deadline.js";
import { Overlay, withFacts } from "../engine/overlay.js";
import type { Work } from "../engine/work.js";
import type { Explanation } from "../explain/explanation.js";
import { FactSet } from "../fact-set.js";
import type { Policy } from "../policy.js";
import { type AuthorizerOptions, type QueryAnswer, Questions } from "../questions.js";
import { mentions } from "../schema/mentions.js";
import { type Class, Classes, type ClassOptions } from "./classes.js";
import { FunctionFacts, isPattern } from "./function-facts.js";
import { type Argument, type Given, type Reply, Supply } from "./supply.js";

const SHAPES_SHOWN = 5;

export interface AsyncQuestionOptions {
  /** Facts that hold for this question only. An argument is an object of a registered class, or a `{ type, id }`. */
  readonly context?: readonly { readonly predicate: string; readonly args: readonly (Value | object)[] }[];
  /** Rejects the question with its reason, and starts no more functions. */
  readonly signal?: AbortSignal;
}

/**
 * `Authorizer` for an application's own objects, with facts from its own functions. An actor or a resource is an object
 * of a registered class, or a plain `{ type, id }`.
 *
 * @example
 * const authorizer = new AsyncAuthorizer<"read" | "edit">(policy)
 *   .registerClass(User)
 *   .registerClass(Post)
 *   .supply("has_relation", [Post, "owner", User], (post, user) => post.ownerId === user.id);
 * await authorizer.authorize(user, "edit", post);
 */
export class AsyncAuthorizer<Action extends string = string> {
  /** These hold beside what the functions supply. */
  readonly facts: FactSet;
  readonly #classes = new Classes();
  readonly #supplies = new Map<string, Supply[][]>();

  /** A `FactSet` is shared, not copied. */
  constructor(
    readonly policy: Policy,
    facts: FactSet | Iterable<Fact> = [],
    private readonly options: AuthorizerOptions<NoInfer<Action>> = {},
  ) {
    this.facts = facts instanceof FactSet ? facts : new FactSet(facts);
  }

  /** Lets objects of this class, and of classes that extend it, be actors, resources and arguments of functions. */
  registerClass<T extends object>(kind: Class<T>, options: ClassOptions<T> = {}): this {
    this.#classes.register(kind, options);
    return this;
  }

  /**
   * Has a function supply a fact type. In one question it runs at most once for the same arguments. If it throws, the
   * question rejects with what it threw. Functions that differ only in their brackets must agree: any may be used.
   *
   * @example
   * authorizer.supply("is_banned", [User], (user) => user.bannedAt !== null);
   * authorizer.supply("has_role", [User, [String], Blog], (user, blog) => db.rolesOf(user.id, blog.id));
   */
  supply<const Args extends readonly Argument[], const R extends Reply<Args>>(
    predicate: string,
    args: Args,
    supplier: (...given: Given<Args>) => R | PromiseLike<R>,
  ): this {
    const supply = new Supply(predicate, args, supplier, this.#classes);
    requireRead(this.policy, supply);
    const factTypes = this.#supplies.get(predicate) ?? [];
    this.#supplies.set(predicate, factTypes);
    const twins = factTypes.find(([other]) => other?.isTwinOf(supply));
    if (twins?.some((twin) => String(twin) === String(supply)))
      throw new FactsyncError(`${supply} is already supplied`);
    if (twins?.push(supply)) twins.sort((a, b) => a.listed.length - b.listed.length);
    else factTypes.push([supply]);
    return this;
  }

  isAllowed(actor: object, action: Action, resource: object, options?: AsyncQuestionOptions): Promise<boolean> {
    return this.#ask(options, (ask, value) => ask.isAllowed(value(actor), action, value(resource)));
  }

  /** Rejects with `NotFoundError` if the actor may neither do this nor read the resource, else `ForbiddenError`. */
  authorize(actor: object, action: Action, resource: object, options?: AsyncQuestionOptions): Promise<void> {
    return this.#ask(options, (ask, value) => ask.authorize(value(actor), action, value(resource)));
  }

  authorizedActions(actor: object, resource: object, options?: AsyncQuestionOptions): Promise<(Action | "*")[]> {
    return this.#ask(options, (ask, value) => ask.authorizedActions(value(actor), value(resource)));
  }

  /** The ids of the resources of exactly this type, which may be given as its class. */
  authorizedResources(
    actor: object,
    action: Action,
    type: Class | string,
    options?: AsyncQuestionOptions,
  ): Promise<string[]> {
    return this.#ask(options, (ask, value) =>
      ask.authorizedResources(value(actor), action, typeof type === "string" ? type : this.#classes.typeOf(type)),
    );
  }

  /** Rejects with `ForbiddenError` unless `allow_field(actor, action, resource, field)` holds. */
  authorizeField(
    actor: object,
    action: Action,
    resource: object,
    field: string,
    options?: AsyncQuestionOptions,
  ): Promise<void> {
    return this.#ask(options, (ask, value) => ask.authorizeField(value(actor), action, value(resource), field));
  }

  authorizedFields(actor: object, action: Action, resource: object, options?: AsyncQuestionOptions): Promise<string[]> {
    return this.#ask(options, (ask, value) => ask.authorizedFields(value(actor), action, value(resource)));
  }

  /** Each permission that the resource's type declares, with whether it is allowed. */
  grants(actor: object, resource: object, options?: AsyncQuestionOptions): Promise<{ [A in Action]?: boolean }> {
    return this.#ask(options, (ask, value) => ask.grants(value(actor), value(resource)));
  }

  explain(actor: object, action: Action, resource: object, options?: AsyncQuestionOptions): Promise<Explanation> {
    return this.#ask(options, (ask, value) => ask.explain(value(actor), action, value(resource)));
  }

  /** An argument is an object of a registered class, or a pattern as for `Authorizer.query`. */
  query(
    { predicate, args }: { readonly predicate: string; readonly args: readonly (ValuePattern | object)[] },
    options?: AsyncQuestionOptions,
  ): Promise<QueryAnswer[]> {
    return this.#ask(options, (ask, value) =>
      ask.query({ predicate, args: args.map((arg) => (isPattern(arg) ? arg : value(arg))) }),
    );
  }

  async #ask<T>(
    options: AsyncQuestionOptions | undefined,
    question: (ask: Questions<Action>, value: (subject: object) => Value) => Work<T>,
  ): Promise<T> {
    const given = options?.signal;
    given?.throwIfAborted();
    const ended = new AbortController();
    const { signal } = ended;
    const functions = new FunctionFacts(this.#classes, this.#supplies, signal);
    const demand = new Demand(functions);
    const value = (subject: object): Value => functions.valueOf(subject);
    const context = [...(contextOf(options) ?? [])].map(({ predicate, args }) => ({
      predicate,
      args: args.map(value),
    }));
    const facts = withFacts(new Overlay(demand, this.facts.index), context);
    const work = question(new Questions(this.policy, facts, this.options), value);

    const abort = (): void => ended.abort(given?.reason);
    const timer = Deadline.after(this.options.timeoutSeconds)?.abort(ended);
    given?.addEventListener("abort", abort);
    try {
      // A function that never returns must not keep the question open.
      return await new Promise<T>((resolve, reject) => {
        signal.addEventListener("abort", () => reject(signal.reason));
        drive(work, [demand], signal).then(resolve, (error) => {
          reject(error);
          ended.abort(error);
        });
      });
    } finally {
      clearTimeout(timer);
      given?.removeEventListener("abort", abort);
    }
  }
}

/** A ban that is misspelt, or has its arguments swapped, would otherwise be no ban at all. */
function requireRead(policy: Policy, supply: Supply): void {
  const { predicate, slots } = supply;
  const { predicates, program, syntax } = policy;
  const declared = syntax.declarations.map(({ name, types }) => ({ name: name.text, arity: types.length }));
  if (![...program.predicates, ...declared].some(({ name, arity }) => name === predicate && arity === slots.length)) {
    const hint = predicates.includes(predicate) ? ` with ${slots.length} arguments` : didYouMean(predicate, predicates);
    throw new FactsyncError(`the policy does not use ${quote(predicate)}${hint}`);
  }
  // The questions read these themselves, whatever types the rules are about.
  if (predicate === "allow" || predicate === "allow_field") return;
  if (supply.factTypes.some((factType) => mentions(policy, factType))) return;
  const shapes = policy.schema.shapes.filter((shape) => shape.predicate === predicate).map(printFact);
  const some = shapes.slice(0, SHAPES_SHOWN).join(", ") + (shapes.length > SHAPES_SHOWN ? " and more" : "");
  throw new FactsyncError(`the policy never reads ${supply}${some && `; it has ${some}`}`);
}
