import type { Config } from "../config/config.js";
import { Scope } from "../desired/scope.js";
import { printFact } from "../facts/print.js";
import type { SyncOptions } from "../run/options.js";
import type { Warn } from "../run/warnings.js";
import { loadConnectors, whyNeverStreamed } from "./sources/connectors.js";
import { databasesOf, entriesOn } from "./sources/databases.js";
import { setupSql } from "./sources/postgres/setup.js";

/** The SQL that makes streaming possible, with each fact type's mode as a comment. It is for a person to run. */
export async function setupScript(
  config: Config,
  { only, shard }: SyncOptions,
  warn: Warn,
  signal: AbortSignal,
): Promise<string> {
  const scope = new Scope(config.entries, only, shard);
  const entries = scope.sourcesFor(scope.selected);
  const connectors = await loadConnectors(entries);
  const reasons = new Map(entries.map((entry) => [entry, whyNeverStreamed(scope.familyOf(entry), connectors)]));
  const polled = [...reasons].flatMap(([{ factType }, why]) =>
    why ? `-- ${printFact(factType)}: polled, as ${why}\n` : [],
  );
  const streamable = entries.filter((entry) => reasons.get(entry) === undefined);

  const sections = polled.length > 0 ? [polled.join("")] : [];
  for (const db of databasesOf(streamable)) {
    sections.push(await setupSql(db, entriesOn(db, streamable), warn, signal));
  }
  return sections.join("\n");
}
