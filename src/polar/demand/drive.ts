import type { Work } from "../engine/work.js";
import type { Demand } from "./demand.js";
import { Slices } from "./slices.js";

/** Runs work to its end, fetching the facts that it lacks. A failed fetch ends it, so it never guesses. */
export async function drive<T>(work: Work<T>, demands: readonly Demand[], signal?: AbortSignal): Promise<T> {
  const slices = new Slices();
  for (;;) {
    signal?.throwIfAborted();
    const step = work.next();
    if (step.done) return step.value;
    if (step.value === "facts") for (const demand of demands) await demand.fetch();
    if (slices.isOver) await slices.next();
  }
}
