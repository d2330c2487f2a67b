import { components } from "../compile/components.js";
import type { Span } from "../syntax/source.js";
import type { Goal } from "./goals.js";
import { either } from "./logic.js";
import {
  type Branch,
  instantiate,
  isAnchored,
  type Literal,
  type Recursive,
  type Step,
  type Var,
} from "./relations.js";
import type { Head } from "./sources.js";
import { stepsOf } from "./steps.js";

/** When a goal holds. No body is never. */
export interface Meaning {
  readonly parameters: readonly Var[];
  readonly body: Branch | undefined;
}

/** One way for a goal to hold, with its calls to goals of the same cycle still open. */
export interface Draft {
  readonly guard: Branch;
  readonly calls: readonly { readonly goal: Goal; readonly args: readonly Var[] }[];
  readonly rule?: Span;
}

export interface Definition {
  readonly goal: Goal;
  readonly head: Head;
  readonly drafts: readonly Draft[];
}

/** The meanings of goals that call each other. Once the rules that cannot hold are gone, few are still recursive. */
export function resolveCycle(all: readonly Definition[]): Map<Goal, Meaning> {
  const live = new Map(withoutDeadEnds(all).map((definition) => [definition.goal, definition]));
  const calleesOf = ({ drafts }: Definition): Definition[] =>
    drafts.flatMap(({ calls }) => calls.flatMap(({ goal }) => live.get(goal) ?? []));

  const meanings = new Map<Goal, Meaning>();
  for (const part of components(live.values(), calleesOf)) {
    const members = part.map((definition) => {
      const { head, drafts } = definition;
      const anchored = head.isAnchored || drafts.some(({ guard }) => guard.some(isAnchored));
      const relation: Recursive = { kind: "recursive", parameters: head.parameters, steps: [], isAnchored: anchored };
      return { ...definition, relation };
    });
    const relations = new Map(members.map(({ goal, relation }) => [goal, relation]));
    for (const { goal, drafts, relation } of members) {
      const { parameters } = relation;
      const steps = drafts.map((draft) => toStep(draft, relations, meanings));
      const recursive = steps.filter(({ calls }) => calls.length > 0);
      const base = either(
        parameters,
        steps.filter(({ calls }) => calls.length === 0).map(({ guard }) => guard),
      );
      const rule = recursive[0]?.rule;
      if (rule) relation.steps.push(...stepsOf(relation, base, recursive));
      meanings.set(goal, { parameters, body: rule ? [{ relation, args: parameters, rule }] : base });
    }
  }
  return meanings;
}

/** Drops the drafts that need a goal with no base case, or their own conclusion, or that another makes pointless. */
function withoutDeadEnds(all: readonly Definition[]): Definition[] {
  const possible = new Set<Goal>();
  const canHold = ({ calls }: Draft): boolean => calls.every(({ goal }) => possible.has(goal));
  for (let size = -1; size < possible.size; ) {
    size = possible.size;
    for (const { goal, drafts } of all) if (drafts.some(canHold)) possible.add(goal);
  }
  return all.map(({ goal, head, drafts }) => {
    const always = drafts.find(({ guard, calls }) => guard.length + calls.length === 0);
    const isCircular = ({ calls }: Draft): boolean =>
      calls.some((call) => call.goal === goal && call.args.every((arg, i) => arg === head.parameters[i]));
    return { goal, head, drafts: always ? [always] : drafts.filter((draft) => canHold(draft) && !isCircular(draft)) };
  });
}

function toStep(draft: Draft, relations: ReadonlyMap<Goal, Recursive>, meanings: ReadonlyMap<Goal, Meaning>): Step {
  const guard = [...draft.guard];
  const calls: Literal<Recursive>[] = [];
  for (const { goal, args } of draft.calls) {
    const [relation, meaning] = [relations.get(goal), meanings.get(goal)];
    if (relation) calls.push({ relation, args });
    else if (meaning?.body) guard.push(...instantiate(meaning.body, meaning.parameters, args));
    else throw new RangeError("a goal that can hold has no meaning");
  }
  return { guard, calls, rule: draft.rule };
}
