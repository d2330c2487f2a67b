import { FactsyncError, messageOf } from "../facts/errors.js";
import { type FactType, matches } from "../facts/fact.js";
import { rowOf } from "../facts/rows.js";
import { everyChange } from "../plan/every-change.js";
import type { Changes } from "../plan/look.js";
import { ChangeSorter } from "../plan/sorter.js";
import type { Run } from "../run/run.js";
import { replaceFile } from "../support/atomic-file.js";
import { changeLines, headerLine, readChanges } from "../write/change-file.js";

/** Writes the whole plan, sorted, or, on a failure, leaves the file as it was. */
export async function writePlanFile(run: Run, path: string, changes: readonly Changes[]): Promise<void> {
  async function* lines(): AsyncGenerator<string> {
    yield headerLine({ kind: "plan", store: run.store.identity });
    for await (const batch of everyChange(changes, (rows) => run.sets.sort(rows))) {
      run.signal.throwIfAborted();
      yield changeLines(batch);
    }
  }
  try {
    await replaceFile(path, lines());
  } catch (cause) {
    throw new FactsyncError(`cannot write the plan ${path}: ${messageOf(cause)}`, { cause });
  }
}

/** The changes of a reviewed plan, each under every one of these fact types that it matches. */
export async function readPlanFile(run: Run, path: string, factTypes: readonly FactType[]): Promise<Changes[]> {
  const sorter = new ChangeSorter(run.workspace);
  for await (const changes of readChanges(path, { kind: "plan", store: run.store.identity })) {
    run.signal.throwIfAborted();
    for (const { op, fact } of changes) {
      for (const factType of factTypes)
        if (matches(factType, fact)) await sorter.put(factType, op, rowOf(factType, fact));
    }
  }
  return sorter.finish(factTypes);
}
