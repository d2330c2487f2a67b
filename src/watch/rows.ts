import { type RowSet, RowWriter } from "../diff/row-set.js";
import type { Workspace } from "../diff/workspace.js";

/** Rows in memory, given without their line breaks, as a set. */
export async function setOf(workspace: Workspace, rows: readonly string[]): Promise<RowSet> {
  const writer = new RowWriter(workspace);
  await writer.write(rows.map((row) => `${row}\n`).join(""));
  return writer.finish();
}
