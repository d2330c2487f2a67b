import { mapRows, NO_ROWS, type RowSet, RowWriter, readRows, union } from "../../diff/row-set.js";
import type { FactType } from "../../facts/fact.js";
import type { Changes } from "../../plan/look.js";
import { isRoleArgument } from "../../plan/role-changes.js";
import type { Run } from "../../run/run.js";
import type { Family } from "../state/family.js";
import { type Op, opposite, rowsIn } from "../support/changes.js";

/** More grants than this are shuffled, so that the first few that the store rejects are a fair sample of them all. */
const MOST_UNSHUFFLED = 20;
/** A stream finds a few role changes at a time, and files to sort them in would cost more than all else. */
const MOST_PAIRED_IN_MEMORY = 1000;
const REVOCATION = "0";
const GRANT = "1";

export type Part = "revocations" | "role changes" | "grants";
export const PARTS: readonly Part[] = ["revocations", "role changes", "grants"];

/**
 * One fact type's changes, sorted by how they are sent. A line of "role changes" is the row of a revocation followed by
 * the row of a grant, which differ only in the role.
 */
export type SortedChanges = Readonly<Record<Part, RowSet>>;

export const NO_CHANGES: SortedChanges = { revocations: NO_ROWS, "role changes": NO_ROWS, grants: NO_ROWS };

export function sizeOfPart(sorted: readonly SortedChanges[], part: Part): number {
  return sorted.reduce((sum, item) => sum + item[part].rows, 0);
}

/** The revocation's row and the grant's, of one role change. */
export function halvesOf(line: string): [revocation: string, grant: string] {
  const cells = line.split("\t");
  const middle = cells.length / 2;
  return [cells.slice(0, middle).join("\t"), cells.slice(middle).join("\t")];
}

/** With `findsRoleChanges` false, each half of a role change is listed as any other revocation or grant. */
export async function sortChanges(
  run: Run,
  changes: readonly Changes[],
  revokingOp: Op,
  findsRoleChanges = true,
): Promise<SortedChanges[]> {
  const sorted: SortedChanges[] = [];
  for (const item of changes) {
    const unpaired = { ...NO_CHANGES, revocations: item[revokingOp], grants: item[opposite(revokingOp)] };
    const cell = findsRoleChanges ? roleCellOf(item.factType) : -1;
    const mayPair = cell !== -1 && unpaired.revocations.rows > 0 && unpaired.grants.rows > 0;
    const parts = mayPair ? await pairUp(run, unpaired, item.factType, cell) : unpaired;
    const grants = parts.grants.rows > MOST_UNSHUFFLED ? await run.sets.cluster(parts.grants, 1) : parts.grants;
    sorted.push({ ...parts, grants });
  }
  return sorted;
}

/** The cell of a row that holds the role, or -1. */
function roleCellOf(factType: FactType): number {
  const { args } = factType;
  const positions = [...args.keys()].filter((i) => args[i]?.id === null && isRoleArgument(factType, i));
  const position = positions.find((i) => args[i]?.type === "String") ?? positions[0] ?? -1;
  return position === -1 ? -1 : args.slice(0, position).filter(({ id }) => id === null).length;
}

/** In batches, with the lines of each key side by side and sorted. The key is a line's first `keyCells` cells. */
async function* groupedLines(
  { workspace, sets }: Run,
  { revocations, grants }: SortedChanges,
  lineOf: (row: string, tag: string) => string,
  keyCells: number,
): AsyncGenerator<string[]> {
  if (revocations.rows + grants.rows <= MOST_PAIRED_IN_MEMORY) {
    const revocationLines = (await rowsIn(revocations)).map((row) => lineOf(row, REVOCATION));
    const grantLines = (await rowsIn(grants)).map((row) => lineOf(row, GRANT));
    yield [...revocationLines, ...grantLines].sort();
    return;
  }
  const revocationLines = await mapRows(workspace, revocations, (row) => lineOf(row, REVOCATION));
  const grantLines = await mapRows(workspace, grants, (row) => lineOf(row, GRANT));
  yield* readRows(await sets.cluster(union([revocationLines, grantLines]), keyCells));
}

/** Pairs each grant with one revocation whose row differs from its own only in the role. */
async function pairUp(run: Run, changes: SortedChanges, factType: FactType, roleCell: number): Promise<SortedChanges> {
  const { workspace } = run;
  const cellCount = factType.args.filter(({ id }) => id === null).length;
  // A line is the row without its role, which is its key, then the tag, and then the whole row.
  const lineOf = (row: string, tag: string): string =>
    `${row.split("\t").with(roleCell, "").join("\t")}\t${tag}\t${row}`;

  const writers = {
    revocations: new RowWriter(workspace),
    "role changes": new RowWriter(workspace),
    grants: new RowWriter(workspace),
  };
  let currentKey: string | undefined;
  let unpaired: string[] = [];
  for await (const batch of groupedLines(run, changes, lineOf, cellCount)) {
    const text = { revocations: "", "role changes": "", grants: "" };
    for (const line of batch) {
      const cells = line.split("\t");
      const key = cells.slice(0, cellCount).join("\t");
      const row = cells.slice(cellCount + 1).join("\t");
      if (key !== currentKey) {
        text.revocations += asLines(unpaired);
        unpaired = [];
        currentKey = key;
      }
      // Within a key, the revocations sort first.
      if (cells[cellCount] === REVOCATION) unpaired.push(row);
      else if (unpaired.length > 0) text["role changes"] += `${unpaired.pop()}\t${row}\n`;
      else text.grants += `${row}\n`;
    }
    for (const part of PARTS) await writers[part].write(text[part]);
  }
  await writers.revocations.write(asLines(unpaired));
  return {
    revocations: await writers.revocations.finish(),
    "role changes": await writers["role changes"].finish(),
    grants: await writers.grants.finish(),
  };
}

function asLines(rows: readonly string[]): string {
  return rows.map((row) => `${row}\n`).join("");
}

/** The reverse of `sortChanges`. */
export async function unsortChanges(
  { workspace }: Run,
  sorted: readonly SortedChanges[],
  { entries, denies }: Pick<Family, "entries" | "denies">,
): Promise<Changes[]> {
  const changes: Changes[] = [];
  for (const [index, { factType }] of entries.entries()) {
    const item = sorted[index] ?? NO_CHANGES;
    const half = (which: 0 | 1): Promise<RowSet> =>
      mapRows(workspace, item["role changes"], (line) => halvesOf(line)[which]);
    const revocations = union([item.revocations, await half(0)]);
    const grants = union([item.grants, await half(1)]);
    changes.push({ factType, add: denies ? revocations : grants, remove: denies ? grants : revocations });
  }
  return changes;
}
