import { setTimeout } from "node:timers/promises";

/** Time as a run sees it. Tests pass one that jumps. */
export interface Clock {
  /** Milliseconds that only ever go forward. */
  now(): number;
  /** The time of day, in milliseconds since 1970. */
  unixMs(): number;
  /** Rejects with the signal's reason once it is aborted. */
  sleep(ms: number, signal: AbortSignal): Promise<void>;
}

export const systemClock: Clock = {
  now: () => performance.now(),
  unixMs: () => Date.now(),
  async sleep(ms, signal) {
    signal.throwIfAborted();
    if (ms > 0) await setTimeout(ms, undefined, { signal }).catch(() => signal.throwIfAborted());
  },
};
