import { RowWriter, readRows } from "../diff/row-set.js";
import { type FactType, matches, shapeOf } from "../facts/fact.js";
import { printFact } from "../facts/print.js";
import { decodeCell, encodeCell, rowOf } from "../facts/rows.js";
import type { EntryChanges } from "../plan/direction.js";
import { ChangeSorter } from "../plan/sorter.js";
import { filesOfStore } from "../run/outputs.js";
import { type Run, untilAborted, withRun } from "../run/run.js";
import { apply } from "../write/apply.js";
import { type Header, readChanges } from "../write/change-file.js";
import { Journal } from "../write/journal.js";
import { describe } from "./describe.js";
import type { UndoOptions } from "./options.js";
import { type RunResult, statusOf } from "./result.js";

/**
 * Works out the reverse of a journal and, with `performUpdates`, applies it. It reads no source and has no guard.
 * It resolves and rejects as `reconcile` does.
 */
export async function undo(options: UndoOptions): Promise<RunResult> {
  if (options.performUpdates) await Journal.check(options.journal, filesOfStore(options.store));
  return withRun(options, (run) => undoIn(run, options));
}

/** @internal */
export async function undoIn(run: Run, options: Omit<UndoOptions, "store">): Promise<RunResult> {
  const { performUpdates, journal, maxRate = run.store.defaultRate } = options;
  const changes = await reverseOf(run, options.file);
  const plan = await describe(run.sets, changes);
  await untilAborted(run.signal, options.onPlan?.(plan));
  // A second undo would meet the same rejections in the same order, so what is not tried now never comes back.
  const outcome = performUpdates
    ? await apply(run, changes, { maxRate, journal, givesUp: false })
    : { errors: [], refusals: [] };
  return { status: statusOf(outcome, options.signal?.aborted ?? false), plan, ...outcome };
}

/**
 * A fact may be in a journal several times, and its last entry may never have landed. Only its first entry tells how
 * it stood before the run, so that is the one reversed.
 */
async function reverseOf(run: Run, path: string): Promise<EntryChanges[]> {
  const shapes = new Map<string, FactType>();
  const entries = new RowWriter(run.workspace);
  let position = 0;
  let denying: readonly FactType[] = [];
  const noteHeader = ({ denies = [] }: Header): void => {
    denying = denies;
  };
  for await (const changes of readChanges(path, { kind: "journal", store: run.store.identity }, noteHeader)) {
    run.signal.throwIfAborted();
    const lines = changes.map(({ op, fact }) => {
      const shape = denying.find((factType) => matches(factType, fact)) ?? shapeOf(fact);
      const name = printFact(shape);
      if (!shapes.has(name)) shapes.set(name, shape);
      return `${encodeCell(name)}\t${encodeCell(rowOf(shape, fact))}\t${String(position++).padStart(12, "0")}\t${op}\n`;
    });
    await entries.write(lines.join(""));
  }

  const sorter = new ChangeSorter(run.workspace);
  let previous = "";
  for await (const lines of readRows(await run.sets.cluster(await entries.finish(), 2))) {
    for (const line of lines) {
      const [name = "", row = "", , op] = line.split("\t");
      const shape = shapes.get(decodeCell(name));
      if (shape === undefined) throw new RangeError(`${name} is not in the journal`);
      if (`${name}\t${row}` !== previous) await sorter.put(shape, op === "add" ? "remove" : "add", decodeCell(row));
      previous = `${name}\t${row}`;
    }
  }
  const inOrder = [...shapes].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, shape]) => shape);
  const reverse = await sorter.finish(inOrder);
  return reverse.map((changes) => ({ ...changes, entry: { denies: denying.includes(changes.factType) } }));
}
