/** A run stopped by a signal exits with 128 plus the signal's number; see signals.ts. */
export const EXIT = { ok: 0, error: 1, drift: 2, refused: 3 } as const;

/** Turns a command's body, which returns its exit code, into a commander action. */
export function action<Args extends unknown[]>(
  body: (...args: Args) => Promise<number>,
): (...args: Args) => Promise<void> {
  return async (...args) => {
    // Never `process.exit`: it would drop output that a slow pipe has yet to take.
    process.exitCode = await body(...args);
  };
}

const LINGER_MS = 2000;
const STUCK = { looks: 100, pauseMs: 10 };

/** For a process that was told to end: output that nobody takes keeps it for only a moment longer. */
export function exitSoon(): void {
  setTimeout(() => exitNow(), LINGER_MS).unref();
}

/** `process.exit` waits for every thread, and one that is stuck on a file never comes back. Then only a kill will do. */
export function exitNow(code = process.exitCode, looks = STUCK.looks): void {
  if (!process.getActiveResourcesInfo().some((name) => name.startsWith("FSReq"))) process.exit(code);
  if (looks === 0) process.kill(process.pid, "SIGKILL");
  else setTimeout(exitNow, STUCK.pauseMs, code, looks - 1);
}
