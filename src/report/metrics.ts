import type { FactType } from "../facts/fact.js";
import { printFact } from "../facts/print.js";
import type { RunResult } from "../reconcile/result.js";
import type { Shard } from "../run/options.js";
import { type Labels, metricsWith, type Sample, shardLabel } from "../support/prometheus.js";

const LAST_SUCCESS = "last_success_timestamp_seconds";

export interface RunFacts {
  /** Absent when the run ended before it had a plan. */
  readonly result: RunResult | undefined;
  readonly shard: Shard | undefined;
  /** The user's own, for every series. */
  readonly labels: Labels;
  readonly warnings: number;
  /** Unix times, in seconds. `lastSuccess` is that of an earlier run, or 0. */
  readonly now: number;
  readonly lastSuccess: number;
  readonly seconds: number;
}

/** The run in Prometheus's text format. Every metric is a gauge, as each file tells of one run. */
export function runAsMetrics({ result, shard, labels, warnings, now, lastSuccess, seconds }: RunFacts): string {
  const gauge = metricsWith({ ...labels, ...shardLabel(shard) }, "gauge");
  const of = (factType: FactType, labels = {}): Record<string, string> => ({
    fact_type: printFact(factType),
    ...labels,
  });
  const succeeded = result?.status === "ok";
  const planned = result?.plan.factTypes ?? [];

  const drift = planned.flatMap((item): Sample[] =>
    "error" in item
      ? []
      : [
          [item.addCount, of(item.factType, { op: "add" })],
          [item.removeCount, of(item.factType, { op: "remove" })],
        ],
  );
  const writes = (result?.writes?.factTypes ?? []).flatMap(({ factType, ...counts }): Sample[] => [
    [counts.applied, of(factType, { outcome: "applied" })],
    [counts.skipped, of(factType, { outcome: "skipped" })],
    [counts.rejected, of(factType, { outcome: "rejected" })],
    [counts.notAttempted, of(factType, { outcome: "not_attempted" })],
  ]);
  const unread = planned.map((item): Sample => [Number("error" in item), of(item.factType)]);
  return [
    gauge("success", "1 if the run ended with no error, refusal or signal.", [[Number(succeeded)]]),
    gauge("errors", "Errors that the run reported.", [[result?.errors.length ?? 1]]),
    gauge("warnings", "Warnings that the run gave.", [[warnings]]),
    gauge("refused", "1 if the guard or an assertion refused the plan.", [
      [Number((result?.refusals.length ?? 0) > 0)],
    ]),
    gauge("duration_seconds", "How long the run took.", [[Number(seconds.toFixed(3))]]),
    gauge("last_run_timestamp_seconds", "When the run ended.", [[Math.floor(now)]]),
    gauge(LAST_SUCCESS, "When a run last succeeded; 0 if none has.", [[succeeded ? Math.floor(now) : lastSuccess]]),
    gauge("drift_facts", "Changes in the plan.", drift),
    gauge("writes", "What became of the planned changes.", writes),
    gauge("fact_type_error", "1 if the fact type could not be read.", unread),
  ].join("");
}

/** The time of the last success in an earlier run's metrics, or 0. */
export function lastSuccessIn(metrics: string): number {
  return Number(new RegExp(`^factsync_${LAST_SUCCESS}(?:\\{.*\\})? (\\d+)$`, "m").exec(metrics)?.[1] ?? 0);
}
