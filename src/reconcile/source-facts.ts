import { tmpdir } from "node:os";
import type { Config } from "../config/config.js";
import { readSourceRows } from "../desired/read.js";
import { memoryBudget } from "../diff/memory.js";
import { withWorkspace } from "../diff/workspace.js";
import { FactsyncError } from "../facts/errors.js";
import { printFact } from "../facts/print.js";
import type { FactProvider } from "../polar/index.js";
import { Disk, RowFacts } from "../policy/row-facts.js";
import { count, number } from "../support/words.js";

/**
 * Runs `use` with the facts of a config's sources, read and checked as a reconcile does. If any fact type fails, so does
 * the whole: without its bans, say, a policy would allow too much.
 */
export function withSourceFacts<T>(
  { entries }: Config,
  signal: AbortSignal,
  warn: (message: string) => void,
  use: (facts: FactProvider) => Promise<T>,
): Promise<T> {
  return withWorkspace(tmpdir(), async (workspace) => {
    const sources = [...(await readSourceRows({ workspace, signal, warn }, entries))];
    const failures = sources.flatMap(([{ factType }, rows]) =>
      rows instanceof Error ? `${printFact(factType)}: ${rows.message}` : [],
    );
    if (failures.length > 0) {
      const summary = `no answer: ${number(failures.length)} of ${count(entries.length, "fact type")} could not be read`;
      throw new FactsyncError([summary, ...failures].join("\n"));
    }
    const parts = sources.flatMap(([{ factType }, rows]) => (rows instanceof Error ? [] : { factType, rows }));
    return Disk.with(workspace, memoryBudget(undefined), signal, (disk) => use(new RowFacts(disk, parts)));
  });
}
