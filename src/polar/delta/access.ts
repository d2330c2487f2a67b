import type { Change, ValuePattern } from "../../facts/fact.js";
import { printValue } from "../../facts/print.js";
import type { Program } from "../compile/program.js";
import { type FactView, isRows } from "../engine/fact-view.js";
import { withChanges } from "../engine/overlay.js";
import type { Predicate } from "../engine/rules.js";
import { at, atomOf, Domain, patternOf, type Row, type Term, type Tuple, Variable } from "../engine/terms.js";
import type { Work } from "../engine/work.js";
import type { Policy } from "../policy.js";
import { type Delta, Propagation } from "./propagate.js";
import { regionsOf } from "./regions.js";
import { type Direction, Sides, type Worlds } from "./sides.js";

/** The arguments of `allow` without a resource. Null stands for "any". */
export interface GlobalAccess {
  readonly actor: ValuePattern;
  readonly action: string | null;
}

/** The arguments of `allow`. */
export interface Access extends GlobalAccess {
  readonly resource: ValuePattern;
}

/** The arguments of `allow_field`. */
export interface FieldAccess extends Access {
  readonly field: string | null;
}

export interface AccessChange<A> {
  readonly access: A;
  /** The instances of an "any" that are no part of the change. */
  readonly except: readonly A[];
  /** Up to ten of the changes that its proofs rest on, or that broke them. */
  readonly because: readonly Change[];
}

/** For each direction and in no order: exactly what changes, and the access of which some unknown part may. */
export type AccessChanges<A> = Readonly<
  Record<Direction, { readonly listed: AccessChange<A>[]; readonly unlistable: A[] }>
>;

export interface ChangeOptions {
  /** `@current_unix_time` on both sides, in seconds. */
  readonly now: number;
  /** How many conclusions (roles, permissions and the like) may be examined before an `EvaluationLimitError`. */
  readonly limit: number;
  /** Called whenever fetched facts may be forgotten, to bound memory. True if they were. */
  readonly shed?: () => boolean;
}

/** How many changes, or conclusions, are taken a step further at once. */
const WAVE = 20_000;
const STRINGS = Domain.of(["String"]);
const NOTHING: readonly never[] = [];

/** How the changes, applied in order, would alter what the policy allows. The facts are left as they are. */
export function* accessChanges(
  policy: Policy,
  facts: FactView,
  changes: readonly Change[],
  { now, limit, shed }: ChangeOptions,
): Work<{ resources: AccessChanges<Access>; global: AccessChanges<GlobalAccess>; fields: AccessChanges<FieldAccess> }> {
  const { program } = policy;
  const { vocabulary } = program;
  const worlds = { gained: { vocabulary, facts: withChanges(facts, changes), now }, lost: { vocabulary, facts, now } };
  const [allow, global, field] = [
    program.predicate("allow", 3),
    program.predicate("allow", 2),
    program.predicate("allow_field", 4),
  ];
  const deltas = yield* deltasOf([allow, global, field], program, changes, worlds, { limit, shed });

  function* describe<A>(predicate: Predicate, accessOf: (tuple: Tuple) => A): Work<AccessChanges<A>> {
    function* side(direction: Direction): Work<AccessChanges<A>[Direction]> {
      const own = deltas
        .filter((delta) => delta.predicate === predicate && delta.direction === direction)
        .map(({ tuple, causes }) => ({ tuple: asAsked(predicate, tuple), causes }));
      const { listed, unlistable } = yield* regionsOf(predicate, direction, own, worlds, limit);
      return {
        listed: listed.map(({ tuple, except, causes }) => ({
          access: accessOf(tuple),
          except: except?.list.map(accessOf) ?? NOTHING,
          because: causes,
        })),
        unlistable: unlistable.map(accessOf),
      };
    }
    return { gained: yield* side("gained"), lost: yield* side("lost") };
  }
  const accessOf = (tuple: Tuple): Access => ({
    actor: patternOf(at(tuple, 0)),
    action: nameOf(at(tuple, 1)),
    resource: patternOf(at(tuple, 2)),
  });
  return {
    resources: yield* describe(allow, accessOf),
    global: yield* describe(global, (tuple) => ({ actor: patternOf(at(tuple, 0)), action: nameOf(at(tuple, 1)) })),
    fields: yield* describe(field, (tuple) => ({ ...accessOf(tuple), field: nameOf(at(tuple, 3)) })),
  };
}

function* deltasOf(
  targets: readonly Predicate[],
  program: Program,
  changes: readonly Change[],
  worlds: Worlds,
  { limit, shed }: Omit<ChangeOptions, "now">,
): Work<Delta[]> {
  const sides = new Sides(worlds);
  const propagation = new Propagation(targets, sides, limit);
  const predicateOf = ({ fact }: Change): Predicate =>
    targets.find(({ name, arity }) => name === fact.predicate && arity === fact.args.length) ??
    program.predicate(fact.predicate, fact.args.length);
  const relevant = changes.filter((change) => propagation.dependsOn(predicateOf(change)));

  for (let start = 0; start < relevant.length; start += WAVE) {
    const wave = relevant.slice(start, start + WAVE).map((change) => ({ change, row: change.fact.args.map(atomOf) }));
    for (const { change, row } of wave) worlds.lost.facts.match(change.fact.predicate, row);
    for (const { change, row } of wave) {
      // A remove of an absent fact, or an add that a later change takes back, starts nothing.
      const before = yield* holds(worlds.lost.facts, change.fact.predicate, row);
      const after = yield* holds(worlds.gained.facts, change.fact.predicate, row);
      if (before !== after && after === (change.op === "add")) propagation.seed(change, predicateOf(change), row);
    }
    do {
      yield* propagation.advance(WAVE);
      yield "time";
      if (shed?.()) sides.forget();
    } while (!propagation.isDone);
  }
  return propagation.result();
}

function* holds(facts: FactView, predicate: string, row: Row): Work<boolean> {
  for (; ; yield "facts") {
    const rows = facts.match(predicate, row);
    if (isRows(rows)) return rows.length > 0;
    if (rows) throw rows;
  }
}

/** Questions name an action by a String, and a field by the type that the rules use, so "any" means any of those. */
function asAsked({ rules }: Predicate, tuple: Tuple): Tuple {
  const narrowed = (position: number, wanted: () => Domain, terms: Tuple): Tuple => {
    const term = terms[position];
    const domain = term?.id === null ? term.domain.intersect(wanted()) : undefined;
    if (term?.id !== null || domain === undefined) return terms;
    const variable = new Variable(domain, term.position);
    return terms.map((each) => (each.id === null && each.position === term.position ? variable : each));
  };
  const fields = (): Domain => {
    const types = rules.flatMap(({ environment, head }) => patternOf(at(environment, at(head, 3))).type ?? []);
    return types.length > 0 && patternOf(at(tuple, 3)).type === null ? Domain.of(types) : STRINGS;
  };
  return narrowed(
    3,
    fields,
    narrowed(1, () => STRINGS, tuple),
  );
}

function nameOf(term: Term): string | null {
  return term.id === null || term.type === "String" ? term.id : printValue(term);
}

/** Whether the policy has permissions without a resource, and permissions on fields. */
export function kindsOfAccess(policy: Policy): { global: boolean; fields: boolean } {
  const { program, syntax } = policy;
  const defines = (name: string, arity: number): boolean =>
    syntax.rules.some(({ call }) => call.name === name && call.args.length === arity);
  const declared = [...program.types.global.values()].some(({ kind }) => kind === "permission");
  return { global: declared || defines("allow", 2) || defines("has_permission", 2), fields: defines("allow_field", 4) };
}
