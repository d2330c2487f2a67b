import { at } from "../engine/terms.js";
import type { Planner } from "./planner.js";
import { refuse } from "./refusal.js";
import type { Answers, Branch, Demand, Literal, Move, Recursive, Step, Var } from "./relations.js";

/**
 * Works out how to answer a recursive relation from the ids that its caller has, in two passes ("magic sets"). The
 * first follows the rules down from those ids, to find what will be asked. The second builds the answers to that up
 * from the base cases. Each pass is one `WITH RECURSIVE`.
 */
export class Demands {
  readonly #known = new Map<Recursive, Map<string, readonly Answers[] | undefined>>();

  constructor(private readonly planner: Planner) {}

  /** Undefined if some answer would be "all but these", unless more is given. */
  answers(relation: Recursive, given: readonly Var[]): readonly Answers[] | undefined {
    const known = this.#known.get(relation) ?? new Map<string, readonly Answers[] | undefined>();
    this.#known.set(relation, known);
    const key = relation.parameters.map((parameter) => Number(given.includes(parameter))).join("");
    if (!known.has(key)) {
      const demands = this.#descend(relation, given);
      known.set(key, this.#ascend(demands) ? at(demands, 0).answers : undefined);
    }
    return known.get(key);
  }

  /** Literals of which one holds exactly when the relation holds of the arguments. */
  cases(relation: Recursive, args: readonly Var[], bound: { has(variable: Var): boolean }): Literal[] | undefined {
    const given = relation.parameters.filter((_, i) => bound.has(at(args, i)));
    return this.answers(relation, given)?.map((answers) => applied(answers, args));
  }

  #descend(root: Recursive, given: readonly Var[]): Demand[] {
    const demands: Demand[] = [{ relation: root, given, moves: [], answers: [] }];
    const moveOf = (step: Step, from: Demand): Move => {
      this.planner.budget.step(step.rule, demands.length);
      const [call, another] = step.calls;
      if (call === undefined) return { step };
      if (another) refuse(step.rule, "it leads back to itself twice, and PostgreSQL can follow only one such call");
      const { relation, args } = call;
      const { steps: lead, bound } = this.planner.reach(step.guard, from.given, { anchored: true });
      const given = relation.parameters.filter((_, i) => bound.has(at(args, i)));
      let demand = demands.find((each) => each.relation === relation && isSame(each.given, given));
      if (demand === undefined) {
        demand = { relation, given, moves: [], answers: [] };
        demands.push(demand);
      }
      return { step, next: { demand, args, lead } };
    };
    for (const demand of demands) demand.moves.push(...demand.relation.steps.map((step) => moveOf(step, demand)));
    return demands;
  }

  /** Finds every form that the answers take, and how each follows from another. False if one cannot be listed. */
  #ascend(demands: readonly Demand[]): boolean {
    const found: Answers[] = [];
    const derive = (demand: Demand, guard: Branch, from?: Literal<Answers>): boolean => {
      const { parameters: all } = demand.relation;
      // What already holds of any id cannot be added to.
      if (from?.relation.demand === demand && from.args.length === 0) return true;
      return this.planner
        .plan(guard, [...demand.given, ...(from?.args ?? [])], all)
        .every(({ steps, bound, stuck }) => {
          const parameters = all.filter((parameter) => bound.has(parameter));
          let answers = demand.answers.find((each) => isSame(each.parameters, parameters));
          if (answers === undefined) {
            answers = { kind: "answers", demand, parameters, derivations: [] };
            demand.answers.push(answers);
            found.push(answers);
          }
          answers.derivations.push({ guard: steps, from });
          return stuck.length === 0;
        });
    };

    const moves = demands.flatMap((demand) => demand.moves.map((move) => ({ ...move, demand })));
    for (const { demand, step, next } of moves) if (!next && !derive(demand, step.guard)) return false;
    for (const answers of found) {
      for (const { demand, step, next } of moves) {
        if (next?.demand === answers.demand && !derive(demand, step.guard, applied(answers, next.args))) return false;
      }
    }
    return true;
  }
}

/** Of the arguments of a call, those that stand for these of its parameters. */
export function pick({ parameters }: Recursive, args: readonly Var[], some: readonly Var[]): Var[] {
  return some.map((parameter) => at(args, parameters.indexOf(parameter)));
}

function applied(answers: Answers, args: readonly Var[]): Literal<Answers> {
  return { relation: answers, args: pick(answers.demand.relation, args, answers.parameters) };
}

function isSame(a: readonly Var[], b: readonly Var[]): boolean {
  return a.length === b.length && a.every((variable, i) => variable === b[i]);
}
