import type { FactPattern, ValuePattern } from "../facts/fact.js";
import type { Lookup } from "../polar/index.js";

/** Past this many, a lookup is not split by type. */
const MAX_SPLIT = 64;

/** The second argument of these is one of a few names. */
const NAMED = ["has_role", "has_relation", "has_permission", "allow"];

/** Whether every fact of `narrow` is one of `wide`. */
export function includes(wide: FactPattern, narrow: FactPattern): boolean {
  return (
    wide.predicate === narrow.predicate &&
    wide.args.length === narrow.args.length &&
    wide.args.every(
      ({ type, id }, i) =>
        (type === null || type === narrow.args[i]?.type) && (id === null || id === narrow.args[i]?.id),
    )
  );
}

/** The narrowest pattern that includes both, given that they have the same predicate and types. */
export function spanning(a: FactPattern, b: FactPattern): FactPattern {
  if (includes(a, b)) return a;
  return { ...a, args: a.args.map(({ type, id }, i) => ({ type, id: id === b.args[i]?.id ? id : null })) };
}

/** Whoever is asked for one role on a resource is soon asked for the others, and one read has them all. */
export function withAnyName(pattern: FactPattern): FactPattern {
  const { predicate, args } = pattern;
  if (args.length !== 3 || !NAMED.includes(predicate) || args.some(({ id }) => id === null)) return pattern;
  return { predicate, args: args.map((arg, i) => (i === 1 ? { type: arg.type, id: null } : arg)) };
}

/** The lookup once for each choice among the types that it wants. */
export function byType(lookup: Lookup): FactPattern[] {
  const count = lookup.args.reduce((product, { among }) => product * (among?.size ?? 1), 1);
  if (count === 1 || count > MAX_SPLIT) return [lookup];
  return lookup.args
    .reduce<ValuePattern[][]>(
      (heads, arg) => {
        const choices = arg.among ? [...arg.among].map((type) => ({ type, id: null })) : [arg];
        return heads.flatMap((head) => choices.map((choice) => [...head, choice]));
      },
      [[]],
    )
    .map((args) => ({ predicate: lookup.predicate, args }));
}

/** Equal for patterns with the same predicate and types. */
export function shapeKey({ predicate, args }: FactPattern): string {
  return JSON.stringify([predicate, ...args.map(({ type }) => type)]);
}
