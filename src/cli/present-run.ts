import { FactsyncError } from "../facts/errors.js";
import type { RunOptions } from "../reconcile/options.js";
import type { Plan, RunResult } from "../reconcile/result.js";
import { planAsJson } from "../report/json.js";
import { planAsMarkdown } from "../report/markdown.js";
import { closingSummary } from "../report/summary.js";
import { planAsText } from "../report/text.js";
import { EXIT } from "./exit.js";
import { ProgressLine } from "./progress.js";
import type { RunFlags } from "./run-options.js";
import { stopOf, untilSignalled } from "./signals.js";
import { storeLocation } from "./store-option.js";
import { paintFor, print, say } from "./terminal.js";

/** Runs a reconcile or an undo in front of the user: progress, the plan, what went wrong, a summary, an exit code. */
export async function presentRun(flags: RunFlags, start: (options: RunOptions) => Promise<RunResult>): Promise<number> {
  const render = rendererFor(flags);
  const store = storeLocation(flags.store);
  if (flags.journal !== undefined && !flags.performUpdates)
    say("--journal records nothing without --perform-updates", "warning");

  if ("key" in store) await skipOptimizingTheHttpParser();
  const progress = await ProgressLine.start();
  return untilSignalled(async (signal) => {
    const { performUpdates, journal, maxRate, timeout: timeoutSeconds, memoryLimit, tempDir } = flags;
    const result = await start({
      ...{ store, performUpdates, journal, maxRate, timeoutSeconds, memoryLimit, tempDir, signal },
      onProgress: (update) => progress.update(update),
      onWarning(message) {
        progress.clear();
        say(message, "warning");
      },
      onPlan(plan) {
        progress.pause();
        return print(render(plan));
      },
    }).finally(() => progress.stop());

    for (const error of result.errors) say(error, "error");
    for (const refusal of result.refusals) say(refusal, "refused");
    const stopped = stopOf(signal);
    say(closingSummary(result, performance.now(), stopped?.message, process.stderr.isTTY));
    return stopped?.exitCode ?? exitCodeOf(result, flags);
  });
}

/**
 * Node waits, even at exit, while V8 optimizes undici's WebAssembly parser: a quarter of a small run, for no gain in a
 * large one. Changing a flag voids the cached code of Node's own modules, so those that a run needs are loaded first.
 */
async function skipOptimizingTheHttpParser(): Promise<void> {
  await Promise.all([import("node:net"), import("node:zlib")]);
  (await import("node:v8")).setFlagsFromString("--liftoff-only");
}

function rendererFor({ format, json, summarizedOutput = false }: RunFlags): (plan: Plan) => string {
  if (json && format !== undefined && format !== "json")
    throw new FactsyncError(`--json contradicts --format ${format}`);
  switch (format ?? (json || !process.stdout.isTTY ? "json" : "text")) {
    case "json":
      return (plan) => planAsJson(plan, summarizedOutput);
    case "markdown":
      return (plan) => planAsMarkdown(plan, summarizedOutput);
    case "text":
      return (plan) => planAsText(plan, summarizedOutput, paintFor(process.stdout));
  }
}

function exitCodeOf({ status, plan }: RunResult, { exitCode }: RunFlags): number {
  if (status === "refused") return EXIT.refused;
  if (status !== "ok") return EXIT.error;
  return exitCode && plan.addCount + plan.removeCount + (plan.heldCount ?? 0) > 0 ? EXIT.drift : EXIT.ok;
}
