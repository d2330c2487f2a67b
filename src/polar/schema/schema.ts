import { compareBytes, type FactPattern, MAX_ARITY, type ValuePattern } from "../../facts/fact.js";
import { printFact } from "../../facts/print.js";
import { compareArguments } from "../answers.js";
import type { Program } from "../compile/program.js";
import { project } from "../engine/environment.js";
import { Atom, at, Domain, patternOf, splitByType, type Tuple, Variable } from "../engine/terms.js";
import type { Syntax } from "../syntax/ast.js";
import { givenReads } from "./given.js";
import { type Read, readsOf } from "./reads.js";

/** A kind of fact that the policy expects to be given. */
export interface FactInput {
  /** A fact type, unless the policy leaves a type open, which is then null. Only a relation's name is constant. */
  readonly shape: FactPattern;
  /** For each argument, the only Strings that the policy reads there, sorted; or null if it reads any value. */
  readonly values: readonly (readonly string[] | null)[];
}

export interface FactSchema {
  /**
   * Every shape of fact that the policy has a use for: those of its calls, heads and declarations, with String
   * constants kept and abstract types replaced by their subtypes. A null type is any type.
   */
  readonly shapes: readonly FactPattern[];
  /** The shapes that rules do not supply by themselves, so that a source has to. */
  readonly inputs: readonly FactInput[];
  /** @internal The shapes that calls read. The `negative` ones are under an odd number of `not`s. A shape may be both. */
  readonly reads: { readonly positive: readonly FactPattern[]; readonly negative: readonly FactPattern[] };
}

/** Five abstract arguments over a hundred types would make ten billion shapes. Past this, types are left open. */
const MAX_SHAPES_PER_CALL = 10_000;

/** @internal */
export function schemaOf(program: Program, syntax: Syntax): FactSchema {
  const declared = syntax.declarations.map(({ name, types }) => ({
    predicate: program.predicate(name.text, types.length),
    goal: types.map(({ text }, i) => new Variable(program.types.domain(text), i)),
  }));
  const members = declaredMembers(program);
  const tested = testFacts(program, syntax);
  const reads = readsOf(program, [...declared, ...members, ...tested]);
  const heads = program.rules.map(({ predicate, environment, head }) => ({
    predicate,
    goal: project(environment, head),
  }));
  const given = givenReads(program, reads, tested);
  return {
    shapes: shapesOf([...reads, ...heads, ...declared, ...members]),
    inputs: inputsOf(shapesOf([...given, ...declared]).filter((shape) => isPlausible(shape, program))),
    reads: {
      positive: shapesOf(reads.filter(({ isNegated }) => !isNegated)),
      negative: shapesOf(reads.filter(({ isNegated }) => isNegated)),
    },
  };
}

function isPlausible({ predicate, args }: FactPattern, { types }: Program): boolean {
  const [subject, name, object] = args;
  // The built-in `allow` reads this in every policy, even one that says nothing of permissions.
  if (predicate === "has_permission") return args.some(({ type }) => type !== null);
  // Shorthand reads a relation with any actor at its far end, but the block says which type belongs there.
  if (predicate !== "has_relation" || !subject?.type || !name?.id || !object?.type) return true;
  const relation = types.members(subject.type).get(name.id);
  return relation?.kind !== "relation" || types.domain(relation.type.text).has(object.type);
}

function testFacts(program: Program, { tests, fixtures }: Syntax): Read[] {
  const reads = [...tests, ...fixtures]
    .flatMap(({ facts }) => facts)
    .map(({ name, args }) => ({
      predicate: program.predicate(name, args.length),
      goal: args.map((term, i) => new Variable(Domain.of([term.kind === "literal" ? term.value.type : "Integer"]), i)),
    }));
  const keyOf = ({ predicate, goal }: Read): string =>
    printFact({ predicate: predicate.name, args: goal.map(patternOf) });
  return [...new Map(reads.map((read) => [keyOf(read), read])).values()];
}

/** The facts that a block's declarations make room for, whether or not a rule reads them. */
function declaredMembers(program: Program): Read[] {
  const { types } = program;
  const scopes = [...types.declared.map((type) => ({ type, members: types.members(type) })), { members: types.global }];
  return scopes.flatMap((scope) =>
    [...scope.members.values()].map((member) => {
      const name = new Atom("String", member.name.text);
      const subject = (i: number): Tuple => ("type" in scope ? [new Variable(Domain.of([scope.type]), i)] : []);
      const goal =
        member.kind === "relation"
          ? [...subject(0), name, new Variable(types.domain(member.type.text), 2)]
          : [new Variable(types.domain("Actor"), 0), name, ...subject(2)];
      return { predicate: program.predicate(`has_${member.kind}`, goal.length), goal };
    }),
  );
}

function shapesOf(reads: readonly Read[]): FactPattern[] {
  const shapes = reads
    .filter(({ predicate }) => !predicate.auxiliary && predicate.arity > 0 && predicate.arity <= MAX_ARITY)
    .flatMap(({ predicate, goal }) =>
      splitByType(goal, { most: MAX_SHAPES_PER_CALL }).map((tuple) => ({
        predicate: predicate.name,
        args: tuple.map(patternOf).map(({ type, id }) => ({ type, id: type === "String" ? id : null })),
      })),
    );
  return [...new Map(shapes.map((shape) => [printFact(shape), shape])).values()].sort(compareShapes);
}

/** Merges the shapes that differ only in their constants. */
function inputsOf(shapes: readonly FactPattern[]): FactInput[] {
  const groups = new Map<string, { shape: FactPattern; members: (readonly ValuePattern[])[] }>();
  for (const { predicate, args } of shapes) {
    const shape = {
      predicate,
      args: args.map(({ type, id }, i) => ({ type, id: predicate === "has_relation" && i === 1 ? id : null })),
    };
    const group = groups.get(printFact(shape)) ?? { shape, members: [] };
    groups.set(printFact(shape), group);
    group.members.push(args);
  }
  return [...groups.values()]
    .map(({ shape, members }) => ({
      shape,
      values: shape.args.map((_, i) => {
        const ids = [...new Set(members.map((args) => at(args, i).id))];
        return ids.every((id) => id !== null) ? ids.sort(compareBytes) : null;
      }),
    }))
    .sort((a, b) => compareShapes(a.shape, b.shape));
}

function compareShapes(a: FactPattern, b: FactPattern): number {
  return compareBytes(a.predicate, b.predicate) || compareArguments(a.args, b.args);
}
