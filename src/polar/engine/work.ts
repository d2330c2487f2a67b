import type { Deadline } from "./deadline.js";

/** Why work stands still: it lacks facts that it has asked for, or has run long enough to let something else run. */
export type Pause = "facts" | "time";

/** A computation that can be paused. `finish` runs it over facts in memory, and `drive` over facts on demand. */
export type Work<T> = Generator<Pause, T, void>;

export function finish<T>(work: Work<T>, deadline?: Deadline): T {
  for (let step = work.next(); ; step = work.next()) {
    if (step.done) return step.value;
    if (step.value === "facts") throw new RangeError("facts on demand need an asynchronous caller");
    deadline?.throwIfPassed();
  }
}

/** Takes each as far as it can go before pausing for facts, so that their lookups make one batch. */
export function* together<T>(works: readonly Work<T>[]): Work<T[]> {
  const results = new Array<T>(works.length);
  for (let running = [...works.entries()]; ; yield "facts") {
    const starved: typeof running = [];
    for (const [i, work] of running) {
      let step = work.next();
      for (; !step.done && step.value === "time"; step = work.next()) yield "time";
      if (step.done) results[i] = step.value;
      else starved.push([i, work]);
    }
    if (starved.length === 0) return results;
    running = starved;
  }
}
