import { FactsyncError } from "../facts/errors.js";
import { MAX_SECONDS } from "../run/options.js";
import { EXIT, exitNow } from "./exit.js";

/** Seconds past the deadline: for the run to wind up by itself, for its last words to be taken, and for exiting. */
const [GIVE_UP, EXIT_ANYWAY, KILL] = [3, 4, 8];

/**
 * Makes `--timeout` hold for the whole process. A run ends itself at its deadline, and then this has nothing to do. But
 * some waits hear no signal: a full pipe, a named pipe that nobody opens, a hung network disk, a stopped terminal.
 */
export async function withDeadline(seconds: number | undefined, command: () => Promise<number>): Promise<number> {
  if (!seconds || seconds > MAX_SECONDS) return command();
  const after = (grace: number): number => (seconds + grace) * 1000;
  setTimeout(() => exitNow(process.exitCode || EXIT.error), after(EXIT_ANYWAY)).unref();
  // Should this thread itself be stuck, as on a stopped terminal, only another can end the process.
  const { Worker } = await import("node:worker_threads");
  const kill = `setTimeout(() => process.kill(process.pid, "SIGKILL"), ${after(KILL)})`;
  new Worker(kill, { eval: true, stdout: true, stderr: true }).on("error", () => {}).unref();

  const overdue = new Promise<never>((_, reject) => {
    const message = `timed out after ${seconds} s (--timeout), and did not wind up: any write may be unchecked`;
    setTimeout(() => reject(new FactsyncError(message)), after(GIVE_UP)).unref();
  });
  return Promise.race([command(), overdue]);
}
