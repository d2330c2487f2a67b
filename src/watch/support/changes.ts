/**
 * Operations on a family's changes. Within the watcher, a list of `Changes` has one item for each of the family's
 * selected fact types, in the config's order, and each change is listed under the first fact type that it matches. So
 * two lists can be compared item by item.
 */

import { NO_ROWS, type RowSet, RowWriter, readRows, union } from "../../diff/row-set.js";
import type { Workspace } from "../../diff/workspace.js";
import type { Change } from "../../facts/fact.js";
import type { Changes } from "../../plan/look.js";
import type { Run } from "../../run/run.js";

export type Op = Change["op"];
export const OPS: readonly Op[] = ["remove", "add"];

export function opposite(op: Op): Op {
  return op === "add" ? "remove" : "add";
}

/** Rows in memory, given without their line breaks, as a set. */
export async function setOf(workspace: Workspace, rows: Iterable<string>): Promise<RowSet> {
  const writer = new RowWriter(workspace);
  await writer.write(Array.from(rows, (row) => `${row}\n`).join(""));
  return writer.finish();
}

/** All of a set that is known to be small. */
export async function rowsIn(set: RowSet): Promise<string[]> {
  const batches: string[][] = [];
  for await (const rows of readRows(set)) batches.push(rows);
  return batches.flat();
}

export function setsIn(changes: readonly Changes[]): RowSet[] {
  return changes.flatMap(({ add, remove }) => [add, remove]);
}

export function countOf(changes: readonly Changes[], op: Op): number {
  return changes.reduce((sum, item) => sum + item[op].rows, 0);
}

/** The changes of one direction alone. */
export function only(changes: readonly Changes[], op: Op): Changes[] {
  return changes.map((item) => ({ ...item, [opposite(op)]: NO_ROWS }));
}

/** Each add as a remove, and each remove as an add. */
export function reversed(changes: readonly Changes[]): Changes[] {
  return changes.map(({ factType, add, remove }) => ({ factType, add: remove, remove: add }));
}

/** The same fact types, with each set replaced. */
export async function mapChanges(
  changes: readonly Changes[],
  replace: (rows: RowSet, index: number, op: Op) => RowSet | Promise<RowSet>,
): Promise<Changes[]> {
  const mapped: Changes[] = [];
  for (const [i, { factType, add, remove }] of changes.entries()) {
    mapped.push({ factType, remove: await replace(remove, i, "remove"), add: await replace(add, i, "add") });
  }
  return mapped;
}

/** The changes of the first list and of all the others, item by item. */
export function together(first: readonly Changes[], ...others: readonly (readonly Changes[])[]): Changes[] {
  const all = (index: number, op: Op): RowSet => union([first, ...others].map((list) => list[index]?.[op] ?? NO_ROWS));
  return first.map(({ factType }, i) => ({ factType, add: all(i, "add"), remove: all(i, "remove") }));
}

/** For each fact type, the rows that change in either direction. */
export function changedRows(changes: readonly Changes[]): RowSet[] {
  return changes.map(({ add, remove }) => union([add, remove]));
}

/** Leaves out the changes that `others` has too. */
export function withoutChanges(run: Run, changes: readonly Changes[], others: readonly Changes[]): Promise<Changes[]> {
  return mapChanges(changes, (rows, i, op) => subtract(run, rows, others[i]?.[op]));
}

/** Leaves out the changes, in either direction, to the given rows of each fact type. */
export function withoutRows(run: Run, changes: readonly Changes[], excluded: readonly RowSet[]): Promise<Changes[]> {
  return mapChanges(changes, (rows, i) => subtract(run, rows, excluded[i]));
}

function subtract({ sets }: Run, rows: RowSet, others = NO_ROWS): RowSet | Promise<RowSet> {
  if (rows === others) return NO_ROWS;
  return others.rows === 0 ? rows : sets.subtract(rows, others);
}
