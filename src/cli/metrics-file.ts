import { readFile, stat } from "node:fs/promises";
import { FactsyncError, messageOf } from "../facts/errors.js";
import type { RunResult } from "../reconcile/result.js";
import { lastSuccessIn, runAsMetrics } from "../report/metrics.js";
import type { Shard } from "../run/options.js";
import { checkOutput, isDisposable, type Used } from "../run/outputs.js";
import { replaceFile } from "../support/atomic-file.js";
import type { Labels } from "../support/prometheus.js";
import { EXIT } from "./exit.js";
import { say, warningsSaid } from "./terminal.js";

export interface MetricsFile {
  readonly path: string | undefined;
  readonly shard: Shard | undefined;
  readonly labels: Labels;
  /** The run's other files, as far as they are known before the config is read. */
  readonly others: readonly Used[];
}

export interface Recorder {
  result(result: RunResult): RunResult;
  /** Takes the config's files. Throws if the metrics file is one of them, and then writes none. */
  avoid(files: readonly Used[]): Promise<void>;
}

/** Runs a command, then writes its metrics. A run that throws gets them too: that is when they matter most. */
export async function withMetrics(
  { shard, labels, ...file }: MetricsFile,
  command: (recorder: Recorder) => Promise<number>,
): Promise<number> {
  const { path } = file;
  let others = file.others;
  let knowsSources = false;
  let isRefused = false;
  let result: RunResult | undefined;
  const check = (): Promise<void> => checkOutput("--metrics-file", path, others);
  const recorder: Recorder = {
    result(outcome) {
      result = outcome;
      return outcome;
    },
    avoid(files) {
      [others, knowsSources] = [[...others, ...files], true];
      return check().catch((error) => {
        isRefused = true;
        throw error;
      });
    },
  };
  await check();

  const write = async (): Promise<boolean> => {
    if (path === undefined || isRefused) return true;
    try {
      // The name may lead elsewhere by now.
      await check();
      const isFile = (await stat(path).catch(() => undefined))?.isFile();
      const earlier = isFile ? await readFile(path, "utf8").catch(() => "") : "";
      if (!knowsSources && !isDisposable(earlier))
        throw new FactsyncError("it holds something else, and may be a source of the config that was not read");
      const times = { lastSuccess: lastSuccessIn(earlier), now: Date.now() / 1000, seconds: performance.now() / 1000 };
      await replaceFile(path, runAsMetrics({ result, shard, labels, warnings: warningsSaid(), ...times }));
      return true;
    } catch (error) {
      say(`cannot write the metrics file ${path}: ${messageOf(error)}`, "error");
      return false;
    }
  };
  let code: number;
  try {
    code = await command(recorder);
  } catch (error) {
    await write();
    throw error;
  }
  const wasSignalled = code > 128;
  return (await write()) || wasSignalled ? code : EXIT.error;
}
