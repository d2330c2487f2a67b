import { setMaxListeners } from "node:events";
import type { RowSet } from "../diff/row-set.js";
import type { Run } from "../run/run.js";

const SWEEP_EVERY_MS = 2000;

/**
 * Keeps a process that runs for months from growing. Work on row files is done in steps. A file is deleted once the
 * steps that could be using it have ended, unless it belongs to a set that someone has pinned.
 */
export class Keeper {
  /** With the time at which each began. */
  readonly #steps = new Map<Promise<unknown>, number>();
  readonly #pins = new Set<() => Iterable<RowSet>>();

  constructor(private readonly run: Run) {}

  /** `work` gets a signal of its own, so that whatever a driver leaves on it goes with the step. */
  async step<T>(work: (run: Run) => Promise<T>): Promise<T> {
    const { signal } = this.run;
    signal.throwIfAborted();
    const own = new AbortController();
    setMaxListeners(0, own.signal);
    const relay = (): void => own.abort(signal.reason);
    signal.addEventListener("abort", relay);
    const step = work({ ...this.run, signal: own.signal });
    this.#steps.set(step, performance.now());
    try {
      return await step;
    } finally {
      this.#steps.delete(step);
      signal.removeEventListener("abort", relay);
    }
  }

  /** Keeps whichever sets `sets` gives at the time, until the returned function is called. */
  pin(sets: () => Iterable<RowSet>): () => void {
    this.#pins.add(sets);
    return () => this.#pins.delete(sets);
  }

  /** How long the oldest step has been running. */
  get busyForMs(): number {
    const [oldest = performance.now()] = this.#steps.values();
    return performance.now() - oldest;
  }

  async sweepForever(): Promise<never> {
    const { workspace, clock, signal } = this.run;
    for (;;) {
      await clock.sleep(SWEEP_EVERY_MS, signal);
      let unused = await workspace.contents();
      // The first wait is for steps that may yet pin a file, and the second for those that began while it was pinned.
      for (let waits = 0; waits < 2 && unused.length > 0; waits++) {
        await Promise.allSettled(this.#steps.keys());
        const pinned = new Set(
          [...this.#pins].flatMap((sets) =>
            [...sets()].flatMap(({ files }) => files.map((file) => workspace.topOf(file))),
          ),
        );
        unused = unused.filter((path) => !pinned.has(path));
      }
      await workspace.discard(unused);
    }
  }
}
