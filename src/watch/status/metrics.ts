import type { FactType } from "../../facts/fact.js";
import { printFact } from "../../facts/print.js";
import { type Labels, metricsWith, type Sample } from "../../support/prometheus.js";
import type { WatchedFactType, WatchStatus } from "../options.js";
import type { SharedStream } from "../read/shared-stream.js";
import type { Family } from "../state/family.js";
import type { Log } from "../support/log.js";

export interface Measured {
  readonly status: WatchStatus;
  readonly families: readonly Family[];
  readonly streams: readonly SharedStream[];
  readonly log: Log;
  readonly labels: Labels;
}

/** The watcher's metrics in Prometheus's text format. */
export function metricsOf({ status, families, streams, log, labels }: Measured): string {
  const { factTypes, queued, isReady } = status;
  const gauge = metricsWith(labels, "gauge");
  const counter = metricsWith(labels, "counter");
  const familyOf = (factType: FactType): Family | undefined =>
    families.find(({ entries }) => entries.some((entry) => entry.factType === factType));
  const each = (value: (item: WatchedFactType) => number | boolean, more: Labels = {}, items = factTypes): Sample[] =>
    items.map((item) => [Number(value(item)), { fact_type: printFact(item.factType), ...more }]);
  const active = factTypes.filter(({ state }) => state !== "standby");
  const inSync = each(({ inSyncAt }) => Number(inSyncAt ?? 0) / 1000, {}, active);
  return [
    gauge("ready", "1 once the first full pass is applied, or while standing by; 0 while all fact types fail.", [
      [Number(isReady)],
    ]),
    gauge(
      "in_sync_timestamp_seconds",
      "The time as of which the store is known to match the source; 0 if none.",
      inSync,
    ),
    gauge(
      "held_facts",
      "Changes that the guard is holding back.",
      each(({ held }) => held),
    ),
    gauge(
      "fact_type_error",
      "1 while the fact type cannot be read or written.",
      each(({ state }) => state === "failing"),
    ),
    gauge(
      "streamed",
      "1 if the fact type is streamed, 0 if it is polled.",
      each(({ mode }) => mode === "streamed"),
    ),
    gauge(
      "standby",
      "1 while another watcher holds the lock.",
      each(({ state }) => state === "standby"),
    ),
    gauge("queued_changes", "Changes in memory that wait for the store.", [[queued]]),
    gauge(
      "skipped_rows",
      "Rows of the source that can make no fact.",
      each(({ factType }) => familyOf(factType)?.obstacles.skippedRows.get(factType) ?? 0),
    ),
    gauge(
      "slot_wal_bytes",
      "The WAL that the server keeps for the watcher's replication slot.",
      streams.map(({ db, state }) => [state.name === "open" ? state.latest.stream.retainedBytes : 0, { db: db.name }]),
    ),
    counter(
      "narrowing_failures_total",
      "Times that a streamed fact type was read whole because the query for its changed rows failed.",
      each(({ factType }) => familyOf(factType)?.count(factType, "narrowing failures") ?? 0),
    ),
    counter("changes_total", "Changes written.", [
      ...each(({ added }) => added, { op: "add" }),
      ...each(({ removed }) => removed, { op: "remove" }),
    ]),
    counter(
      "rejected_total",
      "Changes that the store rejected.",
      each(({ rejected }) => rejected),
    ),
    counter("warnings_total", "Warnings given.", [[log.warnings]]),
    counter("errors_total", "Errors reported.", [[log.errors]]),
  ].join("");
}
