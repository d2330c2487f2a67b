import { setImmediate } from "node:timers/promises";

/** The longest that evaluation keeps timers, signals and other requests waiting. */
const SLICE_MS = 20;

/** Cuts long work into slices. Awaiting promises is not enough: while they are all ready, no timer fires. */
export class Slices {
  #startedAt = performance.now();

  get isOver(): boolean {
    return performance.now() - this.#startedAt >= SLICE_MS;
  }

  async next(): Promise<void> {
    await setImmediate();
    this.#startedAt = performance.now();
  }
}
