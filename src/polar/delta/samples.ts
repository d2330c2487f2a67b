import { Evaluation, holdsThroughout, type World } from "../engine/evaluation.js";
import { type FactView, isRows } from "../engine/fact-view.js";
import type { Predicate } from "../engine/rules.js";
import { Atom, at, type Domain, isGround, type Row, type Tuple } from "../engine/terms.js";
import { stranger } from "../engine/witnesses.js";
import { together, type Work } from "../engine/work.js";

/** One instance of a goal. A stranger in it speaks for every value that has no sample of its own. */
export interface Sample {
  readonly row: Row;
  /** It holds here, and not there. */
  readonly changed: boolean;
}

/** No finite list of samples can stand for the goal, or none short enough. */
export class Unsampled extends Error {}

const BOOLEANS = ["false", "true"].map((id) => new Atom("Boolean", id));

/**
 * Finds instances enough to tell, for every instance of a goal with variables, whether it changes.
 *
 * Rules tell a value from a stranger of its type only if they name it, or if it is in a fact that solving the goal
 * reaches. So those values are tried one by one, a variable at a time, and a stranger stands for the rest.
 */
export class Sampler {
  /** How many values have been tried. */
  tried = 0;

  constructor(
    private readonly predicate: Predicate,
    private readonly here: World,
    private readonly there: World,
    private readonly limit: number,
  ) {}

  /** @param wanted By position, values that must have samples because they had under a stranger. */
  *samples(goal: Tuple, wanted: readonly Values[] = []): Work<Sample[]> {
    const position = goal.findIndex(({ id }) => id === null);
    const variable = at(goal, position);
    if (variable.id !== null) throw new RangeError("a goal without variables needs no samples");

    const values = new Values(variable.domain);
    const pair = [this.here, this.there].map((world) => new Evaluation({ ...world, facts: noting(world, values) }));
    const [here = [], there = []] = yield* together(pair.map((each) => each.solve(this.predicate, goal)));
    if (wanted.length === 0 && (here.length === 0 || holdsThroughout(goal, there))) return [];
    if (variable.domain.has("Integer") && pair.some(({ hasRanges }) => hasRanges)) throw new Unsampled();

    const bound = goal.filter((term) => term.id !== null);
    for (const atoms of [this.here.vocabulary.atoms, BOOLEANS, bound, wanted[position]?.all ?? []]) values.add(atoms);
    const strangers = [...(variable.domain.types ?? [null, ...this.here.vocabulary.types])]
      .filter((type) => type !== "Boolean")
      .map((type) => stranger(type, position));
    const tries = [...strangers, ...values.all.filter(({ id }) => id !== strangers[0]?.id)];
    this.tried += tries.length;
    if (this.tried > this.limit) throw new Unsampled();

    const goals: Tuple[] = tries.map((value) =>
      goal.map((term) => (term.id === null && term.position === position ? value : term)),
    );
    if (!goals.every(isGround)) return yield* this.#below(goals, strangers.length, wanted);

    // Most values turn out like the stranger of their type, and need no sample.
    const samples = yield* this.#check(pair, goals);
    const typical = (type: string): Sample | undefined =>
      samples[
        Math.max(
          0,
          strangers.findIndex((each) => each.type === type),
        )
      ];
    return samples.filter((sample, i) => {
      const value = at(tries, i);
      return (
        i < Math.max(1, strangers.length) ||
        value.type === "Boolean" ||
        wanted[position]?.has(value) ||
        sample.changed !== typical(value.type)?.changed
      );
    });
  }

  /** The samples of each goal in turn, the first `strangers` of which have a stranger where the others have a value. */
  *#below(goals: readonly Tuple[], strangers: number, given: readonly Values[]): Work<Sample[]> {
    const wanted = at(goals, 0).map((_, i) => new Values().add(given[i]?.all ?? []));
    const samples: Sample[] = [];
    for (const [i, goal] of goals.entries()) {
      for (const sample of yield* this.samples(goal, wanted)) {
        samples.push(sample);
        if (i < strangers) for (const [j, value] of sample.row.entries()) wanted[j]?.add([value]);
      }
    }
    return samples;
  }

  *#check(pair: readonly Evaluation[], rows: readonly Row[]): Work<Sample[]> {
    const [here = [], there = []] = yield* together(pair.map((each) => this.#holding(each, rows)));
    return rows.map((row, i) => ({ row, changed: here[i] === true && there[i] === false }));
  }

  *#holding(evaluation: Evaluation, rows: readonly Row[]): Work<boolean[]> {
    const holds: boolean[] = [];
    for (const table of rows.map((row) => evaluation.ask(this.predicate, row))) {
      holds.push((yield* evaluation.answers(table)).length > 0);
    }
    return holds;
  }
}

/** Distinct values, of one domain if it is given. */
class Values {
  readonly #byKey = new Map<string, Atom>();

  constructor(private readonly domain?: Domain) {}

  get all(): Atom[] {
    return [...this.#byKey.values()];
  }

  add(atoms: Iterable<Atom>): this {
    for (const atom of atoms) if (this.domain?.has(atom.type) ?? true) this.#byKey.set(`${atom.type}:${atom.id}`, atom);
    return this;
  }

  has({ type, id }: Atom): boolean {
    return this.#byKey.has(`${type}:${id}`);
  }
}

/** The same facts, with the values of every row that is read noted. */
function noting({ facts }: World, values: Values): FactView {
  return {
    match(predicate, goal) {
      const rows = facts.match(predicate, goal);
      if (isRows(rows)) for (const row of rows) values.add(row);
      return rows;
    },
    estimate: (predicate, goal) => facts.estimate(predicate, goal),
    atoms: () => facts.atoms(),
    get revision() {
      return facts.revision;
    },
  };
}
