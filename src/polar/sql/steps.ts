import { at } from "../engine/terms.js";
import { either } from "./logic.js";
import {
  alternativesOf,
  type Branch,
  instantiate,
  type Literal,
  type Recursive,
  type Step,
  variablesIn,
} from "./relations.js";

/** The steps of a recursive relation, in the form that PostgreSQL follows fastest. */
export function stepsOf(relation: Recursive, base: Branch | undefined, recursive: readonly Step[]): Step[] {
  // Links from several places are each joined with a whole round of rows. Their union would be read for each row.
  const links = linear(relation, base, recursive).flatMap((step) =>
    alternativesOf(step.guard).map((guard) => ({ ...step, guard })),
  );

  // A base case may be another recursion, as a stronger role is. It joins this one, instead of being nested in it.
  const bases: Branch[] = [];
  const joined: Step[] = [];
  for (const guard of base ? alternativesOf(base) : []) {
    const { relation: inner, args, negated, rule } = guard[0] ?? {};
    if (inner?.kind !== "recursive" || !args || negated || guard.length > 1) {
      bases.push(guard);
    } else if (isCovered({ relation: inner, args }, relation, links)) {
      const cases = inner.steps.filter(({ calls }) => calls.length === 0);
      bases.push(...cases.map((step) => instantiate(step.guard, inner.parameters, args)));
    } else {
      joined.push({ guard: [], calls: [{ relation: inner, args }], rule });
    }
  }
  const merged = either(relation.parameters, bases);
  return [...(merged ? alternativesOf(merged) : []).map((guard) => ({ guard, calls: [] })), ...joined, ...links];
}

/** Whether the outer recursion follows every link that the inner does, and so needs only its base cases. */
function isCovered({ relation: inner, args }: Literal<Recursive>, outer: Recursive, links: readonly Step[]): boolean {
  if (args.length !== outer.parameters.length || args.some((arg, i) => arg !== outer.parameters[i])) return false;
  const isSame = (a: Step, b: Step): boolean =>
    a.calls.every(({ relation }) => relation === inner) &&
    b.calls.every(({ relation }) => relation === outer) &&
    a.guard.length === b.guard.length &&
    a.guard.every(
      ({ relation, negated }, i) => relation === b.guard[i]?.relation && !negated === !b.guard[i].negated,
    ) &&
    wiringOf(a, inner) === wiringOf(b, outer);
  return inner.steps.every((step) => step.calls.length === 0 || links.some((link) => isSame(step, link)));
}

/** Which arguments are which variable, whatever the variables are called. */
function wiringOf({ guard, calls }: Step, { parameters }: Recursive): string {
  const literals = [...guard, ...calls];
  const variables = [...parameters, ...variablesIn(literals)];
  return literals.map(({ args }) => args.map((arg) => variables.indexOf(arg))).join(";");
}

/** `p(x, z) if p(x, y) and p(y, z)` means the same with a base case for its second call, if nothing else recurses. */
function linear(relation: Recursive, base: Branch | undefined, steps: readonly Step[]): readonly Step[] {
  const { guard, calls, rule } = at(steps, 0);
  const { parameters } = relation;
  const [x, z] = parameters;
  const [first, second] = [calls.find(({ args }) => args[0] === x), calls.find(({ args }) => args[1] === z)];
  const y = first?.args[1];
  const isPlain = steps.length === 1 && guard.length === 0 && calls.length === 2 && parameters.length === 2;
  if (!isPlain || !base || !first || !second || calls.some((call) => call.relation !== relation)) return steps;
  if (y === x || y === z || y !== second.args[0]) return steps;
  return [{ guard: instantiate(base, parameters, second.args), calls: [first], rule }];
}
