import type { Limit } from "../config/config.js";
import { FactsyncError } from "../facts/errors.js";
import type { StoreLocation } from "../stores/open.js";
import type { Progress } from "./run.js";

/** What every command that may write shares. Each option is the flag of the same name. */
export interface CommonOptions {
  readonly store: StoreLocation;
  /** Without it nothing is written to the store. */
  readonly performUpdates?: boolean;
  /** A new file in which to record each write before it is sent. */
  readonly journal?: string;
  /** Fact updates a minute; 0 for no limit. */
  readonly maxRate?: number;
  /** In bytes, for the diff. */
  readonly memoryLimit?: number;
  readonly tempDir?: string;
  /** Stops the work once the batch in flight has finished. */
  readonly signal?: AbortSignal;
  readonly onWarning?: (message: string) => void;
}

/** What a piece of work that has an end adds. */
export interface TimedOptions extends CommonOptions {
  readonly timeoutSeconds?: number;
  readonly onProgress?: (progress: Progress) => void;
}

/** What `reconcile` and `watch` share: which fact types, and how much trust their sources get. */
export interface SyncOptions {
  /** Predicates or fact types. */
  readonly only?: readonly string[];
  readonly shard?: Shard;
  readonly maxRemove?: Limit;
  readonly maxAdd?: Limit;
  /** A warning about a fact type's data or connection fails that fact type. */
  readonly strict?: boolean;
}

/** Worker `index`, counted from 0, of `count`. */
export interface Shard {
  readonly index: number;
  readonly count: number;
}

/** Timers hold 32 bits of milliseconds; past that they fire at once. */
export const MAX_SECONDS = 2_000_000;

export function checkOptions({ maxRate, timeoutSeconds, maxRemove, maxAdd, shard }: TimedOptions & SyncOptions): void {
  checkRange("the rate", maxRate);
  checkRange("the timeout", timeoutSeconds, MAX_SECONDS);
  checkLimit("the remove limit", maxRemove, 100);
  checkLimit("the add limit", maxAdd, Number.MAX_VALUE);
  const { index, count } = shard ?? { index: 0, count: 1 };
  if (!(Number.isInteger(index) && Number.isInteger(count) && index >= 0 && index < count)) {
    throw new FactsyncError(`there is no shard ${index}/${count}: I/N needs whole numbers, with I from 0 to N-1`);
  }
}

/** A NaN compares false with everything, so an unchecked one would lift the very limit it was meant to set. */
export function checkRange(name: string, value: number | undefined, max = Number.MAX_VALUE): void {
  if (value === undefined || (value >= 0 && value <= max)) return;
  const top = max < Number.MAX_VALUE ? ` to ${max}` : " up";
  throw new FactsyncError(`${name} must be a number from 0${top}, not ${value}`);
}

function checkLimit(name: string, limit: Limit | undefined, maxPercent: number): void {
  if (typeof limit === "object" && "percent" in limit) checkRange(name, limit.percent, maxPercent);
  else if (limit !== undefined) checkRange(name, Number(limit.count));
}
