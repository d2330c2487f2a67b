import { Evaluation, MAX_SIZE, type World } from "../engine/evaluation.js";
import type { Answer, Table } from "../engine/table.js";
import { together, type Work } from "../engine/work.js";
import { EvaluationLimitError } from "../errors.js";

export type Direction = "gained" | "lost";

export const DIRECTIONS = ["gained", "lost"] as const;
export const OPPOSITE = { gained: "lost", lost: "gained" } as const;

/** For each direction, the side on which such a conclusion holds: after the plan if gained, before it if lost. */
export type Worlds = Readonly<Record<Direction, World>>;

export interface Task {
  readonly side: Direction;
  start(evaluation: Evaluation): Table;
  take(answers: readonly Answer[]): void;
}

/** How many goals and answers are kept for later tasks, beyond those of the largest single batch. */
const REMEMBERED = 50_000;
/** How many goals and answers a batch of several tasks may add. */
const BATCH_GROWTH = 200_000;

/** The facts before a plan, and after it. Tasks share their work and their lookups, within a bound on memory. */
export class Sides {
  readonly #sides: readonly Side[];

  constructor(readonly worlds: Worlds) {
    this.#sides = DIRECTIONS.map((direction) => new Side(direction, worlds[direction]));
  }

  *run(tasks: readonly Task[]): Work<void> {
    yield* together(this.#sides.map((side) => side.run(tasks.filter((task) => task.side === side.direction))));
  }

  forget(): void {
    for (const side of this.#sides) side.forget();
  }
}

class Side {
  #evaluation: Evaluation;
  #largest = 0;
  /** The most that a single task has added. */
  #deepest = 0;
  #batchSize = 20_000;

  constructor(
    readonly direction: Direction,
    private readonly world: World,
  ) {
    this.#evaluation = new Evaluation(world);
  }

  *run(tasks: readonly Task[]): Work<void> {
    for (let done = 0; done < tasks.length; ) {
      const batch = tasks.slice(done, done + this.#batchSize);
      const answers = yield* this.#attempt(batch);
      if (answers === undefined) continue;
      for (const [i, task] of batch.entries()) task.take(answers[i] ?? []);
      done += batch.length;
    }
  }

  forget(): void {
    this.#evaluation = new Evaluation(this.world);
  }

  /** Undefined if that was too much at once. Either way, it sets the size of the next batch. */
  *#attempt(batch: readonly Task[]): Work<(readonly Answer[])[] | undefined> {
    // Forgetting what one task needs, such as a long chain of parents, would redo it for each of the next.
    if (this.#evaluation.size > REMEMBERED + this.#largest + 2 * this.#deepest) this.forget();
    const evaluation = this.#evaluation;
    const before = evaluation.size;
    evaluation.limit = batch.length > 1 ? before + BATCH_GROWTH : MAX_SIZE;
    const answers: (readonly Answer[])[] = [];
    try {
      for (const table of batch.map((task) => task.start(evaluation))) answers.push(yield* evaluation.answers(table));
    } catch (error) {
      if (!(error instanceof EvaluationLimitError) || batch.length === 1) throw error;
      this.forget();
      this.#batchSize = Math.ceil(batch.length / 8);
      return undefined;
    }
    const growth = evaluation.size - before;
    this.#largest = Math.max(this.#largest, growth);
    this.#deepest = Math.max(this.#deepest, growth / batch.length);
    const fitting = Math.ceil((batch.length * BATCH_GROWTH) / 2 / (growth + 1));
    this.#batchSize = Math.min(fitting, Math.max(this.#batchSize, 4 * batch.length));
    return answers;
  }
}
