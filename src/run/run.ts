import { setMaxListeners } from "node:events";
import { tmpdir } from "node:os";
import type { Entry } from "../config/config.js";
import { Engine } from "../diff/engine.js";
import { memoryBudget } from "../diff/memory.js";
import { Sets } from "../diff/sets.js";
import { type Workspace, withWorkspace } from "../diff/workspace.js";
import { FactsyncError } from "../facts/errors.js";
import type { ReadOptions } from "../sources/source.js";
import { withStore } from "../stores/open.js";
import type { Store } from "../stores/store.js";
import { type Clock, systemClock } from "../support/clock.js";
import { checkOptions, type SyncOptions, type TimedOptions } from "./options.js";

/** `done` counts rows while reading, fact types while diffing and changes while applying. */
export interface Progress {
  readonly phase: "read" | "diff" | "verify" | "wait" | "apply";
  readonly done: number;
  readonly total?: number;
  /** While applying under a limit: fact updates a minute. */
  readonly maxRate?: number;
}

/** What every step of a run works with. */
export interface Run {
  readonly store: Store;
  readonly workspace: Workspace;
  readonly sets: Sets;
  readonly clock: Clock;
  /** Ends everything but a write in flight: the caller's signal, the deadline, or a full disk. */
  readonly signal: AbortSignal;
  /** The deadline alone. It ends a write in flight too. */
  readonly deadline: AbortSignal;
  /** Whether a doubt about a fact type fails it; see warnings.ts. */
  readonly strict: boolean;
  /** How the sources are read. */
  readonly readOptions: ReadOptions;
  /** Present where a row that can make no fact is skipped. Without it, or under `strict`, it fails its fact type. */
  readonly skipping?: {
    /** Whether an earlier read of the entry had good rows. If so, a read may skip every row. */
    hadRows(entry: Entry): boolean;
  };
  warn(message: string): void;
  progress(progress: Progress): void;
}

/** Sets up a run, and opens the store for it. */
export async function withRun<T>(options: TimedOptions & SyncOptions, use: (run: Run) => Promise<T>): Promise<T> {
  checkOptions(options);
  const access = options.performUpdates ? "write" : "read";
  return withBareRun(systemClock, options, (run) =>
    withStore(options.store, access, (store) => use({ ...run, store })),
  );
}

/** All of a run but its store. */
export function withBareRun<T>(
  clock: Clock,
  options: Omit<TimedOptions & SyncOptions, "store">,
  use: (run: Omit<Run, "store">) => Promise<T>,
): Promise<T> {
  const memory = memoryBudget(options.memoryLimit);
  return withWorkspace(options.tempDir ?? tmpdir(), async (workspace) => {
    const deadline = new AbortController();
    const ended = new AbortController();
    const seconds = options.timeoutSeconds;
    const expire = (): void => deadline.abort(new FactsyncError(`timed out after ${seconds} s (--timeout)`));
    const timer = seconds ? setTimeout(expire, seconds * 1000) : undefined;
    const signal = AbortSignal.any([options.signal ?? [], deadline.signal, workspace.broken, ended.signal].flat());
    setMaxListeners(0, signal);

    const engine = new Engine(workspace, memory, signal);
    try {
      return await use({
        workspace,
        sets: new Sets(engine),
        clock,
        signal,
        deadline: deadline.signal,
        strict: options.strict ?? false,
        readOptions: { whenStale: options.performUpdates ? "wait" : "warn" },
        warn: (message) => options.onWarning?.(message),
        progress: (progress) => options.onProgress?.(progress),
      });
    } catch (error) {
      // Whatever a driver made of the abort, its reason is the cause.
      signal.throwIfAborted();
      throw error;
    } finally {
      clearTimeout(timer);
      ended.abort();
      await engine.close();
    }
  });
}

/** Waits for work that takes no signal, such as a caller's callback, but no longer than the run lasts. */
export async function untilAborted<T>(signal: AbortSignal, work: T): Promise<Awaited<T>> {
  const settled = new AbortController();
  const aborted = new Promise<never>((_, reject) => {
    if (signal.aborted) reject(signal.reason);
    signal.addEventListener("abort", () => reject(signal.reason), { signal: settled.signal });
  });
  return Promise.race([work, aborted]).finally(() => settled.abort(null));
}
