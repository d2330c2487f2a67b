import type { RowSet } from "../../diff/row-set.js";
import type { Run } from "../../run/run.js";
import { withChildSignal } from "./tasks.js";

const COLLECT_EVERY_MS = 2000;
/** A step may hand a file to a later one, directly or by pinning it for a while. So one wait for steps is too few. */
const WAITS = 3;

/**
 * Deletes the row files that nothing uses, so that a process that runs for months does not fill its disk.
 *
 * All work on row files is done inside a step. A set that must outlive its step is pinned before that step ends. A file
 * is deleted only if it is not pinned, and every step that could be using it has ended.
 */
export class TempFileCollector {
  /** With the time at which each began. */
  readonly #steps = new Map<Promise<unknown>, number>();
  readonly #pins = new Set<() => Iterable<RowSet>>();

  constructor(private readonly run: Run) {}

  /** `work` gets a signal of its own, so that whatever a driver leaves on it goes with the step. */
  step<T>(signal: AbortSignal, work: (run: Run) => Promise<T>): Promise<T> {
    return withChildSignal([signal], async (child) => {
      const step = work({ ...this.run, signal: child.signal });
      this.#steps.set(step, this.run.clock.now());
      try {
        return await step;
      } finally {
        this.#steps.delete(step);
      }
    });
  }

  /** Keeps whichever sets `sets` gives at the time, until the returned function is called. */
  pin(sets: () => Iterable<RowSet>): () => void {
    this.#pins.add(sets);
    return () => this.#pins.delete(sets);
  }

  /** How long the oldest step has been running. */
  get busyForMs(): number {
    const [oldest] = this.#steps.values();
    return oldest === undefined ? 0 : this.run.clock.now() - oldest;
  }

  async runForever(): Promise<never> {
    const { workspace, clock, signal } = this.run;
    for (;;) {
      await clock.sleep(COLLECT_EVERY_MS, signal);
      let unused = await workspace.contents();
      for (let waits = 0; waits < WAITS && unused.length > 0; waits++) {
        await Promise.allSettled(this.#steps.keys());
        const pinned = this.#pinnedPaths();
        unused = unused.filter((path) => !pinned.has(path));
      }
      await workspace.discard(unused);
    }
  }

  #pinnedPaths(): Set<string> {
    const sets = [...this.#pins].flatMap((pin) => [...pin()]);
    return new Set(sets.flatMap(({ files }) => files.map((file) => this.run.workspace.topOf(file))));
  }
}
