/** What a question becomes on its way to SQL: conditions over variables that each have one type. */

import type { FactType } from "../../facts/fact.js";
import type { CompareCondition } from "../engine/rules.js";
import { at } from "../engine/terms.js";
import type { Span } from "../syntax/source.js";

/** A fact type whose facts are rows of the application's database. */
export interface Binding {
  readonly factType: FactType;
  /** One SELECT with no closing semicolon. It is asked for only if the SQL reads it, and may throw. */
  query(): string;
}

/** An id of one type. One object is one variable. */
export class Var {
  constructor(readonly type: string) {}
}

/** A relation applied to variables. */
export interface Literal<R extends Relation = Relation> {
  readonly relation: R;
  readonly args: readonly Var[];
  readonly negated?: boolean;
  /** The rule to name if it cannot be translated. */
  readonly rule?: Span | undefined;
}

/** Literals that must all hold. A variable that nothing outside knows of means "there is some". */
export type Branch = readonly Literal[];

export type Relation = Known | Local | Same | Order | Union | Recursive | Answers;

interface Rows {
  /** Tied to some user or resource, and so likely to be short. */
  readonly isAnchored: boolean;
}

/** Ids that are at hand now: stored facts, or the evaluator's answers. */
export interface Known extends Rows {
  readonly kind: "known";
  readonly rows: readonly (readonly string[])[];
}

export interface Local extends Rows {
  readonly kind: "local";
  readonly binding: Binding;
  /** For each column of the query, the index of its argument, or the ids that it may hold. */
  readonly columns: readonly (number | ReadonlySet<string>)[];
}

export interface Same {
  readonly kind: "same";
}

export interface Order {
  readonly kind: "order";
  readonly operator: Exclude<CompareCondition["operator"], "!=">;
  /** Each is the index of an argument, or a constant. */
  readonly sides: readonly (number | bigint)[];
}

export interface Union extends Rows {
  readonly kind: "union";
  readonly parameters: readonly Var[];
  readonly branches: readonly Branch[];
}

export interface Recursive extends Rows {
  readonly kind: "recursive";
  readonly parameters: readonly Var[];
  readonly steps: Step[];
}

/** One way for a recursive relation to hold. With no calls it is a base case; with one, the recursion is linear. */
export interface Step {
  readonly guard: Branch;
  readonly calls: readonly Literal<Recursive>[];
  readonly rule?: Span | undefined;
}

/** A recursive relation, as asked with some of its parameters given. */
export interface Demand {
  readonly relation: Recursive;
  readonly given: readonly Var[];
  readonly moves: Move[];
  readonly answers: Answers[];
}

/** A step, with what it demands in turn, and as much of its guard as finds the ids to ask about. */
export interface Move {
  readonly step: Step;
  readonly next?: { readonly demand: Demand; readonly args: readonly Var[]; readonly lead: Branch };
}

/** Those answers to a demand that have ids for these parameters, and hold of any id for the others. */
export interface Answers {
  readonly kind: "answers";
  readonly demand: Demand;
  readonly parameters: readonly Var[];
  readonly derivations: { readonly guard: Branch; readonly from: Literal<Answers> | undefined }[];
}

export const SAME: Same = { kind: "same" };

export function oneOf(variable: Var, ids: readonly string[]): Literal {
  return { relation: { kind: "known", rows: ids.map((id) => [id]), isAnchored: true }, args: [variable] };
}

/** A role's name or a flag narrows a search very little. */
export function isAnchor({ type }: { readonly type: string }): boolean {
  return type !== "String" && type !== "Boolean";
}

export function isAnchored({ relation, negated }: Literal): boolean {
  return !negated && "isAnchored" in relation && relation.isAnchored;
}

export function variablesIn(branch: Branch): Set<Var> {
  return new Set(branch.flatMap(({ args }) => args));
}

/** The branch with arguments in place of its parameters, and new variables in place of its own. */
export function instantiate(branch: Branch, parameters: readonly Var[], args: readonly Var[]): Branch {
  const names = new Map([...variablesIn(branch)].map((own) => [own, new Var(own.type)]));
  for (const [i, parameter] of parameters.entries()) names.set(parameter, at(args, i));
  return rename(branch, names);
}

export function rename(branch: Branch, names: ReadonlyMap<Var, Var>): Branch {
  return branch.map((literal) => ({ ...literal, args: literal.args.map((arg) => names.get(arg) ?? arg) }));
}

/** The branches as one literal, whose arguments are those of the `visible` variables that they use. */
export function unionOf(visible: Iterable<Var>, branches: readonly Branch[]): Literal {
  const used = variablesIn(branches.flat());
  const parameters = [...new Set(visible)].filter((variable) => used.has(variable));
  return {
    relation: { kind: "union", parameters, branches, isAnchored: branches.some((branch) => branch.some(isAnchored)) },
    args: parameters,
    rule: branches.flat().find(({ rule }) => rule)?.rule,
  };
}

/** The branch as alternatives: those of its union, if that is all that it is. */
export function alternativesOf(branch: Branch): readonly Branch[] {
  const [only, another] = branch;
  if (only?.relation.kind !== "union" || only.negated || another) return [branch];
  const { parameters, branches } = only.relation;
  return branches.map((each) => instantiate(each, parameters, only.args));
}
