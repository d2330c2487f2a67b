import { EvaluationLimitError } from "../errors.js";
import { compare } from "./compare.js";
import type { Deadline } from "./deadline.js";
import { type Environment, project, unify } from "./environment.js";
import { type FactView, isRows } from "./fact-view.js";
import { cheapest } from "./planner.js";
import type { Condition, Predicate, Rule } from "./rules.js";
import { type Answer, type Attempt, type Frame, type Postponed, Table } from "./table.js";
import { Atom, at, covers, isGround, type Row, sameTuple, type Tuple } from "./terms.js";
import { TupleMap } from "./tuple-map.js";
import { type Universe, WitnessSearch } from "./witnesses.js";
import { finish, type Pause, type Work } from "./work.js";

/** Goals and answers that one evaluation may hold. Past it lies running out of memory, which cannot be caught. */
export const MAX_SIZE = 3_000_000;

/** About a millisecond of work. */
const STEPS_PER_PAUSE = 1024;

const NOTHING: readonly never[] = [];

export interface World {
  /** The values and types that the rules mention. */
  readonly vocabulary: Universe;
  readonly facts: FactView;
  /** `@current_unix_time`. By default the clock is read when a rule first needs it. */
  readonly now?: number | undefined;
  /** Receives every attempt, and makes answers keep their proofs. */
  readonly trace?: Attempt[];
}

/**
 * Answers goals from the top down, with tabling: each distinct goal is worked on once, and whoever calls it again
 * listens for its answers. That is what ends left recursion and cyclic data. Pending work is a stack of frames on
 * the heap, so the depth of the data never reaches the call stack.
 *
 * Work that lacks facts is set aside until they have been fetched. While any is, no table is closed and no negation
 * decided, so facts that have yet to come are never taken for none.
 *
 * Tables last as long as the evaluation, so it must not outlive a change to the facts.
 */
export class Evaluation {
  readonly #tables = new Map<Predicate, TupleMap<Table>>();
  #open: Table[] = [];
  readonly #frames: Frame[] = [];
  /** By stratum, the negations that wait until their goal can get no more answers. */
  readonly #negations: (Attempt[] | undefined)[] = [];
  /** The frames, and the tables, that wait for facts. */
  readonly #starved: Frame[] = [];
  readonly #unread: [Predicate, Table][] = [];
  /** Why some goal's facts cannot be listed. It was postponed, in the hope that its variables get bound. */
  #refusal: Error | undefined;
  #searches: WitnessSearch[] = [];
  /** The revision of the facts that every search has seen. */
  #searched = 0;
  /** The Integers in the questions so far, which a witness may have to lie near. */
  readonly #asked: Atom[] = [];
  #clock: Row | undefined;
  #size = 0;
  #steps = 0;
  /** The size past which work ends in an `EvaluationLimitError`. */
  limit = MAX_SIZE;
  /** Whether `<` or its like has met a variable, so that an answer may hold of a range of Integers. */
  hasRanges = false;

  constructor(private readonly world: World) {}

  /** How many goals and answers are held. */
  get size(): number {
    return this.#size;
  }

  /** Every answer to the goal. One without variables stops the work at its first proof. */
  solve(predicate: Predicate, goal: Tuple): Work<readonly Answer[]> {
    return this.answers(this.ask(predicate, goal));
  }

  /** Whether a goal follows from facts in memory. It makes no generator, which would add a fifth to a short check. */
  proves(predicate: Predicate, goal: Row, deadline: Deadline | undefined): boolean {
    const root = this.ask(predicate, goal);
    return this.#run(root) === undefined ? root.proven : finish(this.answers(root), deadline).length > 0;
  }

  /** Starts on a goal. Goals that are all started before any is waited for share their lookups. */
  ask(predicate: Predicate, goal: Tuple): Table {
    this.#noteIntegers(goal);
    return this.#tableFor(predicate, goal, predicate.rulesFor(goal));
  }

  /** Starts on the heads that one rule yields from this environment, given that its other conditions hold. */
  derive(rule: Rule, environment: Environment, conditions: readonly Condition[]): Table {
    this.#noteIntegers(environment);
    const table = new Table(project(environment, rule.head));
    this.#open.push(table);
    this.#start(rule, table, environment, conditions);
    return table;
  }

  /** Works until the table has all its answers. */
  *answers(root: Table): Work<readonly Answer[]> {
    for (let pause = this.#run(root); pause; pause = this.#run(root)) {
      yield pause;
      if (pause === "time") continue;
      for (const frame of this.#starved.splice(0).reverse()) this.#frames.push(frame);
      for (const [predicate, table] of this.#unread.splice(0)) if (!table.proven) this.#read(predicate, table);
    }
    const { answers, goal } = root;
    if (this.#refusal && answers.some(({ partial }) => partial) && !holdsThroughout(goal, answers)) throw this.#refusal;
    return answers;
  }

  #run(root: Table): Pause | undefined {
    while (root.listeners && !root.proven) {
      const frame = this.#frames.pop();
      if (frame) {
        if (!frame.table.proven) this.#step(frame);
        if (++this.#steps % STEPS_PER_PAUSE === 0) return "time";
      } else if (this.#starved.length + this.#unread.length > 0) {
        return "facts";
      } else if (this.#searches.length > 0 && this.#searched !== this.world.facts.revision) {
        this.#searched = this.world.facts.revision;
        for (const search of this.#searches) this.#search(search);
      } else {
        this.#settle();
      }
    }
    return undefined;
  }

  /** With no other work left, only negations can lead to new answers, and those of the lowest stratum depend on none. */
  #settle(): void {
    const negations = this.#negations.find((waiting) => waiting?.length)?.splice(0);
    for (const attempt of negations ?? NOTHING) this.#refute(attempt, attempt.callee?.answers ?? NOTHING);
    if (negations) return;
    for (const table of this.#open) table.close();
    this.#open = [];
    this.#searches = [];
  }

  #tableFor(predicate: Predicate, goal: Tuple, rules: readonly Rule[]): Table {
    let tables = this.#tables.get(predicate);
    if (tables === undefined) {
      tables = new TupleMap();
      this.#tables.set(predicate, tables);
    }
    const known = tables.get(goal);
    if (known) return known;

    const table = new Table(goal);
    tables.insert(goal, table);
    this.#open.push(table);
    this.#grow();
    this.#read(predicate, table);
    for (let i = rules.length - 1; i >= 0 && !table.proven; i--) {
      const rule = at(rules, i);
      const environment = unify(rule.environment, rule.head, goal);
      if (environment) this.#start(rule, table, environment, rule.body);
    }
    return table;
  }

  /** Gives a table the facts that match its goal. */
  #read(predicate: Predicate, table: Table): void {
    const rows = this.world.facts.match(predicate.name, table.goal);
    if (isRows(rows)) {
      for (const tuple of rows) this.#answer(table, { tuple, partial: false, proof: undefined });
    } else if (rows === undefined) {
      this.#unread.push([predicate, table]);
    } else {
      this.#noteRefusal(rows, table.goal);
      this.#answer(table, { tuple: table.goal, partial: true, proof: undefined });
    }
  }

  #noteRefusal(refusal: Error, goal: Tuple): void {
    if (isGround(goal) || this.#searches.length > 0) throw refusal;
    this.#refusal = refusal;
  }

  #start(rule: Rule, table: Table, given: Environment, remaining: readonly Condition[]): void {
    const environment = rule.clock === undefined ? given : unify(given, [rule.clock], this.#now());
    if (environment) this.#frames.push({ rule, table, environment, remaining, postponed: NOTHING, trail: undefined });
  }

  #step(frame: Frame): void {
    if (frame.remaining.length === 0) {
      this.#finish(frame);
      return;
    }
    const { facts, trace } = this.world;
    const index = cheapest(frame.remaining, frame.environment, facts);
    const condition = at(frame.remaining, index);
    const remaining = frame.remaining.length === 1 ? NOTHING : frame.remaining.toSpliced(index, 1);
    const attempt: Attempt = { frame, condition, remaining, callee: undefined, met: false };
    const goal = project(frame.environment, condition.args);
    trace?.push(attempt);

    if (condition.kind === "compare") {
      const verdict = compare(condition.operator, goal);
      if (verdict === undefined && condition.operator !== "!=") this.hasRanges = true;
      if (verdict !== false) this.#advance(attempt, frame.environment, verdict === undefined);
      return;
    }
    const rules = condition.predicate.rulesFor(goal);
    if (rules.length > 0) {
      this.#call(attempt, this.#tableFor(condition.predicate, goal, rules));
      return;
    }
    const rows = facts.match(condition.predicate.name, goal);
    if (rows === undefined) {
      trace?.pop();
      this.#starved.push(frame);
    } else if (!isRows(rows)) {
      this.#noteRefusal(rows, goal);
      this.#advance(attempt, frame.environment, true);
    } else if (condition.kind === "call") {
      for (const row of rows) this.#advance(attempt, unify(frame.environment, condition.args, row), false);
    } else if (rows.length === 0 || !isGround(goal)) {
      this.#advance(attempt, frame.environment, rows.length > 0);
    }
  }

  #call(attempt: Attempt, callee: Table): void {
    attempt.callee = callee;
    if (attempt.condition.kind === "call") {
      callee.listeners?.push(attempt);
      for (const answer of callee.answers) this.#resume(attempt, answer);
    } else if (callee.listeners === undefined || callee.proven) {
      this.#refute(attempt, callee.answers);
    } else {
      const stratum = attempt.frame.rule.stratum ?? 0;
      const waiting = this.#negations[stratum] ?? [];
      this.#negations[stratum] = waiting;
      waiting.push(attempt);
    }
  }

  #resume(attempt: Attempt, answer: Answer): void {
    const { frame, condition } = attempt;
    if (frame.table.proven) return;
    this.#advance(attempt, unify(frame.environment, condition.args, answer.tuple), answer.partial, answer);
  }

  /** Decides a negation from all the answers to its goal. If they cover only part of it, that must wait. */
  #refute(attempt: Attempt, answers: readonly Answer[]): void {
    const { frame, condition } = attempt;
    if (holdsThroughout(project(frame.environment, condition.args), answers)) return;
    this.#advance(attempt, frame.environment, answers.length > 0);
  }

  #advance(attempt: Attempt, environment: Environment | undefined, undecided: boolean, answer?: Answer): void {
    if (environment === undefined) return;
    const { frame, condition, remaining } = attempt;
    let { postponed, trail } = frame;
    if (undecided) postponed = [...postponed, { condition, goal: project(environment, condition.args) }];
    else if (this.world.trace) trail = { condition, answer, previous: trail };
    attempt.met = true;
    this.#frames.push({ rule: frame.rule, table: frame.table, environment, remaining, postponed, trail });
  }

  #finish(frame: Frame): void {
    const partial = frame.postponed.length > 0;
    if (partial && this.#retry(frame)) return;
    const proof = this.world.trace ? frame : undefined;
    this.#answer(frame.table, { tuple: project(frame.environment, frame.rule.head), partial, proof });
  }

  /** Takes up a frame's postponed conditions. False if they hang on a variable that only the caller can bind. */
  #retry(frame: Frame): boolean {
    const { rule, environment, postponed } = frame;
    const unchanged = ({ condition, goal }: Postponed): boolean =>
      sameTuple(goal, project(environment, condition.args));
    const remaining = postponed.filter((each) => !unchanged(each)).map(({ condition }) => condition);
    if (remaining.length > 0) {
      this.#frames.push({ ...frame, remaining, postponed: postponed.filter(unchanged) });
      return true;
    }

    const unbound = postponed.flatMap(({ condition }) => condition.args).filter((i) => at(environment, i).id === null);
    if (unbound.some((slot) => rule.head.some((head) => environment[head] === environment[slot]))) return false;
    // The value that would do may be among the facts that cannot be listed.
    if (this.#refusal) throw this.#refusal;
    const search = new WitnessSearch(frame, at(unbound, 0));
    this.#searches.push(search);
    this.#search(search);
    return true;
  }

  #search(search: WitnessSearch): void {
    if (search.frame.table.proven) return;
    for (const frame of search.next(this.#universe())) this.#frames.push(frame);
    // A search can cost as much as the facts are many.
    this.#steps += STEPS_PER_PAUSE - 1 - (this.#steps % STEPS_PER_PAUSE);
  }

  #answer(table: Table, answer: Answer): void {
    if (!table.add(answer)) return;
    this.#grow();
    for (const listener of table.listeners ?? NOTHING) this.#resume(listener, answer);
  }

  #grow(): void {
    if (++this.#size > this.limit) throw new EvaluationLimitError(this.limit);
  }

  #now(): Row {
    this.#clock ??= [new Atom("Integer", String(Math.floor(this.world.now ?? Date.now() / 1000)))];
    return this.#clock;
  }

  #noteIntegers(terms: Tuple): void {
    for (const term of terms) if (term.id !== null && term.type === "Integer") this.#asked.push(term);
  }

  #universe(): Universe {
    const { vocabulary, facts } = this.world;
    return { atoms: [...facts.atoms(), ...vocabulary.atoms, ...this.#asked, ...this.#now()], types: vocabulary.types };
  }
}

/** Whether the answers show the goal to be true for every value of its variables. */
export function holdsThroughout(goal: Tuple, answers: readonly Answer[]): boolean {
  return answers.some(({ tuple, partial }) => !partial && covers(tuple, goal));
}
