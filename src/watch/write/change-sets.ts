import { NO_ROWS } from "../../diff/row-set.js";
import type { Changes } from "../../plan/look.js";
import type { Run } from "../../run/run.js";
import { Ledger, type Planned } from "../../write/ledger.js";
import { writeMaker } from "../../write/queue.js";
import type { Context } from "../context.js";
import type { Family } from "../state/family.js";
import { type Position, positionAt } from "../state/position.js";
import { type Op, opposite, setOf } from "../support/changes.js";
import { type ChangeSet, type Kind, keyOf, type QueuedChange } from "./queued-change.js";
import { halvesOf, type Part } from "./sorted-changes.js";

export function newChangeSet(
  context: Context,
  family: Family,
  changes: readonly Planned[],
  position: Position,
): ChangeSet {
  return {
    position,
    queuedAt: context.run.clock.now(),
    sequence: context.sequence(),
    syncedUnixMs: family.trust.syncedUnixMs,
    ledger: new Ledger(changes.map((item) => ({ ...item, entry: family }))),
    grants: new Set(),
  };
}

/** It is as old as the oldest of its parts. Its grants wait for reads that are later than all of them. */
export function mergedChangeSet(
  context: Context,
  family: Family,
  changes: readonly Changes[],
  parts: readonly Pick<ChangeSet, "sequence" | "syncedUnixMs">[],
): ChangeSet {
  return {
    ...newChangeSet(context, family, changes, positionAt(context.sequence())),
    sequence: parts.reduce((least, part) => Math.min(least, part.sequence), Infinity),
    syncedUnixMs: parts.reduce((least, part) => Math.min(least, part.syncedUnixMs), Infinity),
  };
}

/** Some lines of one part of a fact type's sorted changes. `index` is that of the fact type among the selected ones. */
export interface Lines {
  readonly index: number;
  readonly part: Part;
  readonly lines: readonly string[];
}

export function toQueued(
  family: Family,
  { index, part, lines }: Lines,
  changeSet: ChangeSet,
  priority: number,
): QueuedChange[] {
  const { entries, denies, revokingOp } = family;
  const factType = entries[index]?.factType;
  if (factType === undefined || lines.length === 0) return [];
  const maker = (kind: Kind, op: Op): ((row: string, otherHalfKey?: string) => QueuedChange) => {
    const writeOf = writeMaker({ factType, op, denies, rows: NO_ROWS, reversals: 0 });
    const common = { kind, isRevocation: op === revokingOp, changeSet, priority, syncedUnixMs: changeSet.syncedUnixMs };
    return (row, otherHalfKey) => ({ write: writeOf(row), key: keyOf(index, row), otherHalfKey, ...common });
  };
  if (part !== "role changes") {
    const make = part === "revocations" ? maker("revocation", revokingOp) : maker("grant", opposite(revokingOp));
    return lines.map((row) => make(row));
  }
  const revoke = maker("role revocation", revokingOp);
  const grant = maker("role grant", opposite(revokingOp));
  return lines.map(halvesOf).flatMap(([oldRow, newRow]) => [revoke(oldRow), grant(newRow, keyOf(index, oldRow))]);
}

/** It stands in the place of the held grant, so that `undo` does not go on to make that grant. */
export function asPrecaution(revocation: QueuedChange): QueuedChange {
  const { write } = revocation;
  return { ...revocation, isPrecaution: true, replaced: { ...write, op: opposite(write.op) } };
}

export async function toChanges(
  { workspace }: Run,
  family: Family,
  queued: readonly QueuedChange[],
): Promise<Changes[]> {
  const changes: Changes[] = [];
  for (const { factType } of family.entries) {
    const rowsOf = (op: Op): string[] =>
      queued.filter(({ write }) => write.lane.factType === factType && write.op === op).map(({ write }) => write.row);
    const add = await setOf(workspace, rowsOf("add"));
    const remove = await setOf(workspace, rowsOf("remove"));
    changes.push({ factType, add, remove });
  }
  return changes;
}
