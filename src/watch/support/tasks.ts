import { setMaxListeners } from "node:events";
import type { Clock } from "../../support/clock.js";

/**
 * Runs `work` with a controller of its own, which also aborts when one of the parents does. Unlike `AbortSignal.any`,
 * this leaves nothing behind on a parent that lives for months.
 */
export async function withChildSignal<T>(
  parents: readonly AbortSignal[],
  work: (child: AbortController) => Promise<T>,
): Promise<T> {
  for (const parent of parents) parent.throwIfAborted();
  const child = new AbortController();
  setMaxListeners(0, child.signal);
  const relay = (): void => child.abort(parents.find(({ aborted }) => aborted)?.reason);
  for (const parent of parents) parent.addEventListener("abort", relay);
  try {
    return await work(child);
  } finally {
    for (const parent of parents) parent.removeEventListener("abort", relay);
  }
}

/** Runs `work` with a signal that aborts with `reason` when the time is up. */
export function withTimeout<T>(
  { clock, signal }: { readonly clock: Clock; readonly signal: AbortSignal },
  timeoutMs: number,
  reason: Error,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  return withChildSignal([signal], async (child) => {
    const timer = new AbortController();
    clock.sleep(timeoutMs, timer.signal).then(
      () => child.abort(reason),
      () => {},
    );
    try {
      return await work(child.signal);
    } finally {
      timer.abort(null);
    }
  });
}

/** Tasks that run in the background, and end together. */
export interface TaskGroup {
  /** Aborts when one of the group's parents does, or one of its tasks throws. */
  readonly signal: AbortSignal;
  spawn(task: () => Promise<unknown>): void;
}

/** Runs the tasks that `start` spawns until the group aborts. Once they have all ended, it rejects with the reason. */
export function runTaskGroup(parents: readonly AbortSignal[], start: (group: TaskGroup) => void): Promise<never> {
  return withChildSignal(parents, async (child) => {
    const { signal } = child;
    const running = new Set<Promise<unknown>>();
    const spawn = (task: () => Promise<unknown>): void => {
      const ended = task()
        .catch((error: unknown) => child.abort(error))
        .finally(() => running.delete(ended));
      running.add(ended);
    };
    spawn(() => whenAborted(signal));
    spawn(async () => start({ signal, spawn }));
    while (running.size > 0) await Promise.all(running);
    throw signal.reason;
  });
}

export function whenAborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    else signal.addEventListener("abort", () => resolve(), { once: true });
  });
}
