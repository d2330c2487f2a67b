import { type Run, withRun } from "../run/run.js";
import type { Applied } from "../write/apply.js";
import { EXIT } from "./exit.js";
import { ProgressLine } from "./progress.js";
import { stopOf, untilSignalled } from "./signals.js";
import { storeLocation } from "./store-option.js";
import { say } from "./terminal.js";

/** Runs a `tell` or a `delete` in front of the user: progress, what went wrong, a summary, an exit code. */
export async function presentEdit<Result extends Applied>(
  file: string | undefined,
  edit: (run: Run) => Promise<Result>,
  summarize: (result: Result) => string,
): Promise<number> {
  const store = storeLocation(file);
  const progress = await ProgressLine.start();
  return untilSignalled(async (signal) => {
    const result = await withRun(
      { store, performUpdates: true, signal, onProgress: (update) => progress.update(update) },
      edit,
    ).finally(() => progress.stop());
    for (const error of result.errors) say(error, "error");
    const stopped = stopOf(signal);
    say(`${summarize(result)}${stopped ? `; ${stopped.message}` : ""}.`);
    return stopped?.exitCode ?? (result.errors.length > 0 ? EXIT.error : EXIT.ok);
  });
}
