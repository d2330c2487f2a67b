import type { Config } from "../config/config.js";
import { Scope } from "../desired/scope.js";
import { printFact } from "../facts/print.js";
import type { SyncOptions } from "../run/options.js";
import type { Warn } from "../run/warnings.js";
import { databasesOf, whyNotStreamed } from "./groups.js";
import { setupSql } from "./postgres/setup.js";

/** The SQL that makes streaming possible, with each fact type's mode as a comment. It is for a person to run. */
export async function setupScript(
  config: Config,
  { only, shard }: SyncOptions,
  warn: Warn,
  signal: AbortSignal,
): Promise<string> {
  const scope = new Scope(config.entries, only, shard);
  const entries = scope.sourcesFor(scope.selected);
  const reasons = new Map(entries.map((entry) => [entry, whyNotStreamed(scope.familyOf(entry))]));
  const polled = [...reasons].flatMap(([{ factType }, why]) =>
    why ? `-- ${printFact(factType)}: polled, as ${why}\n` : [],
  );
  const streamable = entries.filter((entry) => reasons.get(entry) === undefined);

  const sections = polled.length > 0 ? [polled.join("")] : [];
  for (const db of databasesOf(streamable)) {
    const own = streamable.filter((entry) => databasesOf([entry]).includes(db));
    sections.push(await setupSql(db, own, warn, signal));
  }
  return sections.join("\n");
}
