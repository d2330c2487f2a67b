/** The ways for a goal to hold that need no rule: answers that are at hand, and bindings. */

import { at, patternOf, type Term, type Tuple } from "../engine/terms.js";
import type { Span } from "../syntax/source.js";
import { type Binding, type Branch, isAnchor, type Literal, oneOf, SAME, Var } from "./relations.js";

/** A goal, with a variable for each one of its own. */
export class Head {
  readonly parameters: readonly Var[];
  /** Where in the goal each parameter first occurs. */
  readonly places: readonly number[];

  constructor(readonly goal: Tuple) {
    this.places = goal.flatMap((term, i) => (term.id === null && term.position === i ? i : []));
    this.parameters = this.places.map((i) => variableFor(at(goal, i)));
  }

  /** The parameter of an argument that is a variable. */
  at(index: number): Var {
    const term = at(this.goal, index);
    return at(this.parameters, term.id === null ? this.places.indexOf(term.position) : -1);
  }

  get isAnchored(): boolean {
    return this.goal.some((term) => term.id !== null && isAnchor(term));
  }
}

export function variableFor(term: Term): Var {
  const { type } = patternOf(term);
  if (type === null) throw new RangeError("a variable has no single type");
  return new Var(type);
}

/** A branch for each form of answer: which arguments have ids, which take any, and which must be equal. */
export function fromAnswers(head: Head, answers: readonly Tuple[], rule?: Span): Branch[] {
  const places = head.places.map((i) => ({ variable: head.at(i), i }));
  const forms = new Map<string, { example: Tuple; rows: string[][] }>();
  for (const answer of answers) {
    const key = answer.map((term) => (term.id === null ? term.position : "")).join();
    const form = forms.get(key) ?? { example: answer, rows: [] };
    forms.set(key, form);
    form.rows.push(places.flatMap(({ i }) => at(answer, i).id ?? []));
  }
  return Array.from(forms.values(), ({ example, rows }) => {
    const args = places.filter(({ i }) => at(example, i).id !== null).map(({ variable }) => variable);
    const equalities = places.flatMap(({ variable, i }): Literal[] => {
      const term = at(example, i);
      return term.id === null && term.position !== i
        ? [{ relation: SAME, args: [head.at(term.position), variable], rule }]
        : [];
    });
    if (args.length === 0) return equalities;
    return [{ relation: { kind: "known", rows, isAnchored: head.isAnchored }, args }, ...equalities];
  });
}

/** The binding's fact type must overlap the goal. */
export function fromBinding(head: Head, binding: Binding): Branch {
  const args: Var[] = [];
  const columns: (number | Set<string>)[] = [];
  const constants: Literal[] = [];
  for (const [i, { id }] of binding.factType.args.entries()) {
    const asked = at(head.goal, i).id;
    if (id === null) columns.push(asked === null ? args.push(head.at(i)) - 1 : new Set([asked]));
    else if (asked === null) constants.push(oneOf(head.at(i), [id]));
  }
  return [{ relation: { kind: "local", binding, columns, isAnchored: head.isAnchored }, args }, ...constants];
}
