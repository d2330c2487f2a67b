/** The set operations for sets that fit in memory many times over. A query would cost 10 ms, however few its rows. */

import { BOTH, ONLY_RIGHT, type Side } from "./compare.js";
import { type RowSet, RowWriter, rawRows } from "./row-set.js";
import type { Workspace } from "./workspace.js";

export function compareSmall(workspace: Workspace, left: RowSet, right: RowSet): (side: Side) => Promise<RowSet> {
  // Read for each side, so that hundreds of comparisons in flight hold no rows between them.
  return (side) => {
    const [own, other] = side === ONLY_RIGHT ? [right, left] : [left, right];
    const others = new Set(rawRows(other));
    return toSet(workspace, [...new Set(rawRows(own).filter((row) => others.has(row) === (side === BOTH)))]);
  };
}

export function sortSmall(workspace: Workspace, rows: RowSet, limit: number): Promise<RowSet> {
  return toSet(workspace, rawRows(rows).sort().slice(0, limit));
}

export function clusterSmall(workspace: Workspace, rows: RowSet, cells: number): Promise<RowSet> {
  const keyed = rawRows(rows)
    .sort()
    .map((row) => ({ row, key: hash(row.split("\t", cells).join("\t")) }));
  return toSet(
    workspace,
    keyed.sort((a, b) => a.key - b.key).map(({ row }) => row),
  );
}

/** FNV-1a, stirred so that texts that differ only at the end land far apart. */
function hash(text: string): number {
  let state = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) state = Math.imul(state ^ text.charCodeAt(i), 0x01000193);
  return Math.imul(state ^ (state >>> 15), 0x85ebca6b) >>> 0;
}

async function toSet(workspace: Workspace, rows: readonly string[]): Promise<RowSet> {
  const writer = new RowWriter(workspace);
  await writer.write({ bytes: Buffer.from(`${rows.join("\n")}\n`, "latin1"), rows: rows.length });
  return writer.finish();
}
