import type { Change } from "../../facts/fact.js";
import { project, unify } from "../engine/environment.js";
import { Patterns } from "../engine/patterns.js";
import type { Predicate } from "../engine/rules.js";
import { isGround, splitByType, type Tuple } from "../engine/terms.js";
import { TupleMap } from "../engine/tuple-map.js";
import { isStranger, standsFor } from "../engine/witnesses.js";
import { together, type Work } from "../engine/work.js";
import { EvaluationLimitError } from "../errors.js";
import { type Delta, MAX_CAUSES } from "./propagate.js";
import { type Sample, Sampler, Unsampled } from "./samples.js";
import { type Direction, OPPOSITE, type Worlds } from "./sides.js";

/** Every instance of a tuple changes, but for the instances of its exceptions. */
export interface Region {
  readonly tuple: Tuple;
  readonly except?: Exceptions;
  readonly causes: readonly Change[];
}

export interface Regions {
  /** Exactly what changes, if nothing is `unlistable`. None lies within another. */
  readonly listed: readonly Region[];
  /** Some instances of these may change, as when the change hangs on two arguments being equal, or on a range. */
  readonly unlistable: readonly Tuple[];
}

/** How many values are tried at once, over all the goals that share their lookups. */
const TRIES_AT_ONCE = 20_000;

class Exceptions {
  readonly list: Tuple[] = [];
  readonly patterns = new Patterns<true>();

  add(tuple: Tuple): void {
    this.list.push(tuple);
    this.patterns.add(tuple, true);
  }
}

/**
 * Says exactly what changes, given the deltas of one predicate in one direction.
 * @param limit How many values may be tried. The goals that would need more are unlistable.
 */
export function* regionsOf(
  predicate: Predicate,
  direction: Direction,
  deltas: readonly Pick<Delta, "tuple" | "causes">[],
  worlds: Worlds,
  limit: number,
): Work<Regions> {
  const goals = new Map<Tuple, readonly Change[]>();
  const distinct = new TupleMap<Tuple>();
  for (const { tuple, causes } of deltas) {
    for (const goal of isGround(tuple) ? [] : splitByType(tuple)) {
      const same = distinct.get(goal) ?? goal;
      if (same === goal) distinct.insert(goal, goal);
      goals.set(same, [...new Set([...(goals.get(same) ?? []), ...causes])].slice(0, MAX_CAUSES));
    }
  }

  const sampler = new Sampler(predicate, worlds[direction], worlds[OPPOSITE[direction]], limit);
  const found: Region[] = [];
  const unlistable: Tuple[] = [];
  function* resolve([goal, causes]: [Tuple, readonly Change[]]): Work<void> {
    try {
      for (const region of regionsIn(yield* sampler.samples(goal), causes)) found.push(region);
    } catch (error) {
      if (!(error instanceof Unsampled || error instanceof EvaluationLimitError)) throw error;
      unlistable.push(goal);
    }
  }
  for (let rest = [...goals], size = 1; rest.length > 0; ) {
    const before = sampler.tried;
    if (before > limit) for (const [goal] of rest.splice(0)) unlistable.push(goal);
    yield* together(rest.splice(-size).map(resolve));
    size = Math.min(8 * size, Math.ceil((size * TRIES_AT_ONCE) / (sampler.tried - before + 8 * size)));
    yield "time";
  }
  return {
    listed: outermost(
      deltas.filter(({ tuple }) => isGround(tuple)),
      found,
    ),
    unlistable,
  };
}

/** From the widest sample down: each that the regions so far get wrong starts a region, or becomes an exception. */
function regionsIn(samples: readonly Sample[], causes: readonly Change[]): Region[] {
  const regions: Region[] = [];
  const index = new Patterns<Exceptions>();
  const cases = samples.map((sample) => ({
    ...sample,
    tuple: sample.row.map((value, i) => (isStranger(value) ? standsFor(value, i) : value)),
  }));
  for (const { row, tuple, changed } of cases.sort((a, b) => breadth(b.tuple) - breadth(a.tuple))) {
    const holders = index.covering(tuple).filter(({ patterns }) => !patterns.covers(tuple));
    if (changed === holders.length > 0) continue;
    // No pattern can say "any two, if they are equal".
    const strangers = row.filter(isStranger);
    if (new Set(strangers.map(({ id }) => id)).size < strangers.length) throw new Unsampled();
    for (const except of holders) except.add(tuple);
    if (!changed) continue;
    const except = isGround(tuple) ? undefined : new Exceptions();
    if (except) index.add(tuple, except);
    regions.push({ tuple, except, causes });
  }
  return regions;
}

/** Each once, and none that lies within another. */
function outermost(certain: readonly Region[], sampled: readonly Region[]): Region[] {
  if (sampled.length === 0) return [...certain];
  const index = new Patterns<Region>();
  const kept: Region[] = [];
  for (const region of [...certain, ...sampled].sort((a, b) => breadth(b.tuple) - breadth(a.tuple))) {
    if (index.covering(region.tuple).some((wider) => contains(wider, region))) continue;
    index.add(region.tuple, region);
    kept.push(region);
  }
  return kept;
}

function contains({ except }: Region, inner: Region): boolean {
  if (except === undefined) return true;
  if (isGround(inner.tuple)) return !except.patterns.covers(inner.tuple);
  const slots = inner.tuple.map((_, i) => i);
  return except.list.every((exception) => {
    const shared = unify(inner.tuple, slots, exception);
    return shared === undefined || inner.except?.patterns.covers(project(shared, slots));
  });
}

/** Greater than that of any tuple that it covers. */
function breadth(tuple: Tuple): number {
  return tuple.reduce((sum, term) => sum + (term.id !== null ? 0 : term.domain.types ? 1 : 2), 0);
}
