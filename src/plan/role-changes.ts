/**
 * A role change is a remove and an add of two facts that have the same predicate, the same types and the same first
 * argument, and that differ in the id of exactly one other argument. A role on an Org and one on a Repo are unrelated.
 */

import { mapRows, NO_ROWS, type RowSet, readRows, union } from "../diff/row-set.js";
import type { Change, Fact, FactType } from "../facts/fact.js";
import { PRIMITIVE_TYPES } from "../facts/ids.js";
import { encodeCell } from "../facts/rows.js";
import type { Run } from "../run/run.js";
import type { Changes } from "./look.js";

/** Up to this many rows, the subjects of one side are kept in memory, to spare sorting the whole of the other. */
const MOST_IN_MEMORY = 10_000;
/** These tags make a held change sort before the candidates that share its key. */
const HELD = "0";
const CANDIDATE = "1";

type ArgumentTest = typeof isRoleArgument;

/** The rows of one fact type and direction, and the arguments in which they may differ from their other halves. */
interface Side {
  readonly factType: FactType;
  readonly rows: RowSet;
  readonly positions: readonly number[];
}

/** Whether removing one of these facts and adding the other is a role change. */
export function isRoleChange(a: Fact, b: Fact): boolean {
  return mayFormRoleChange(a, b);
}

/** Whether a fact of one type and a fact of the other can be the halves of a role change. The types may be the same. */
export function mayFormRoleChange(a: FactType, b: FactType): boolean {
  return changeablePositions(a, b).length > 0;
}

/**
 * Whether an argument can be a role, as opposed to the subject or a resource. It can if it stands between the first and
 * the last, as in `has_role(User, Role, Org)`, or if it is a plain value, as in `has_level(User, Integer)`.
 */
export function isRoleArgument({ args }: FactType, position: number): boolean {
  const isLast = position === args.length - 1;
  return position > 0 && (!isLast || PRIMITIVE_TYPES.includes(args[position]?.type ?? ""));
}

/**
 * For each item of `candidates`, those of its changes that are the other half of a role change with a change in `held`:
 * an add for a held remove, and a remove for a held add. With `differing`, only those arguments may be the one that
 * differs. It works in bounded memory.
 */
export async function otherHalves(
  run: Run,
  held: readonly Changes[],
  candidates: readonly Changes[],
  differing: ArgumentTest = () => true,
): Promise<Changes[]> {
  const found: Changes[] = [];
  for (const candidate of candidates) {
    const add = await halvesIn(run, candidate, "add", held, differing);
    const remove = await halvesIn(run, candidate, "remove", held, differing);
    found.push({ factType: candidate.factType, add, remove });
  }
  return found;
}

/** The arguments in which a fact of one type can differ from a fact of the other, while all the rest are equal. */
function changeablePositions(a: FactType, b: FactType): number[] {
  if (a.predicate !== b.predicate || a.args.length !== b.args.length) return [];
  if (a.args.some(({ type }, i) => type !== b.args[i]?.type)) return [];
  const hasVariable = (i: number): boolean => a.args[i]?.id === null || b.args[i]?.id === null;
  const isSameId = (i: number): boolean => a.args[i]?.id === b.args[i]?.id;
  const positions = [...a.args.keys()];
  return positions.filter((changed) => {
    const canDiffer = changed > 0 && (hasVariable(changed) || !isSameId(changed));
    return canDiffer && positions.every((i) => i === changed || hasVariable(i) || isSameId(i));
  });
}

async function halvesIn(
  run: Run,
  candidate: Changes,
  op: Change["op"],
  held: readonly Changes[],
  differing: ArgumentTest,
): Promise<RowSet> {
  const { factType } = candidate;
  const opposite = op === "add" ? "remove" : "add";
  const heldSides = held
    .map((item) => ({
      factType: item.factType,
      rows: item[opposite],
      positions: changeablePositions(factType, item.factType).filter((i) => differing(factType, i)),
    }))
    .filter(({ rows, positions }) => rows.rows > 0 && positions.length > 0);
  if (candidate[op].rows === 0 || heldSides.length === 0) return NO_ROWS;

  const positions = [...new Set(heldSides.flatMap((side) => side.positions))];
  const ownSide: Side = { factType, rows: candidate[op], positions };
  const subjects = (await subjectsIfFew([ownSide])) ?? (await subjectsIfFew(heldSides));
  const keyed = [await keyedLines(run, ownSide, CANDIDATE, subjects)];
  for (const side of heldSides) keyed.push(await keyedLines(run, side, HELD, subjects));

  const keyCells = factType.args.length;
  const clustered = await run.sets.cluster(union(keyed), keyCells);
  return run.sets.distinct(await pairedCandidates(run, clustered, keyCells));
}

async function subjectsIfFew(sides: readonly Side[]): Promise<Set<string> | undefined> {
  if (union(sides.map(({ rows }) => rows)).rows > MOST_IN_MEMORY) return undefined;
  const subjects = new Set<string>();
  for (const { factType, rows } of sides) {
    const cellsOf = cellMaker(factType);
    for await (const batch of readRows(rows)) {
      for (const row of batch) subjects.add(cellsOf(row)[0] ?? "");
    }
  }
  return subjects;
}

/**
 * One line for each row and position. It holds a key, the tag, the id at that position, and the row. The key is the
 * position and the ids of all other arguments, so the two halves of a role change share one.
 */
async function keyedLines(
  run: Run,
  { factType, rows, positions }: Side,
  tag: string,
  subjects: ReadonlySet<string> | undefined,
): Promise<RowSet> {
  const cellsOf = cellMaker(factType);
  return mapRows(run.workspace, rows, (row) => {
    const cells = cellsOf(row);
    if (subjects !== undefined && !subjects.has(cells[0] ?? "")) return undefined;
    const lines = positions.map((position) => {
      const otherIds = cells.filter((_, i) => i !== position).join("\t");
      return `${position}\t${otherIds}\t${tag}\t${cells[position]}\t${tag === CANDIDATE ? row : ""}`;
    });
    return lines.join("\n");
  });
}

/** The rows of those candidates that share a key with a held change of another fact. A fact cannot replace itself. */
function pairedCandidates(run: Run, clustered: RowSet, keyCells: number): Promise<RowSet> {
  let currentKey = "";
  // Two distinct ids are enough: every candidate differs from at least one of them.
  let heldIds: string[] = [];
  return mapRows(run.workspace, clustered, (line) => {
    const cells = line.split("\t");
    const key = cells.slice(0, keyCells).join("\t");
    const [tag, id = "", ...row] = cells.slice(keyCells);
    if (key !== currentKey) {
      currentKey = key;
      heldIds = [];
    }
    if (tag === CANDIDATE) return heldIds.some((heldId) => heldId !== id) ? row.join("\t") : undefined;
    if (heldIds.length < 2 && !heldIds.includes(id)) heldIds.push(id);
    return undefined;
  });
}

/** Turns a row into one cell for each argument of its fact, constants included. */
function cellMaker({ args }: FactType): (row: string) => string[] {
  const constants = args.map(({ id }) => (id === null ? undefined : encodeCell(id)));
  return (row) => {
    const variables = row.split("\t");
    return constants.map((constant) => constant ?? variables.shift() ?? "");
  };
}
