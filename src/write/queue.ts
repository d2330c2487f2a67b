import { mapRows, type RowSet, readRows, union } from "../diff/row-set.js";
import { type Fact, fill, variableTypes } from "../facts/fact.js";
import { encodeCell, factOf } from "../facts/rows.js";
import { isRevocation } from "../plan/direction.js";
import type { Run } from "../run/run.js";
import { type Lane, type Subject, sizeOf, type Write } from "./lane.js";

const LANE_DIGITS = 6;
const SAME_IN_JSON = /^[\t !#-[\]-~]*$/;

/** Lower goes first: what corrects our own writes, then what revokes, then what grants. */
function urgency(lane: Lane): number {
  if (lane.reversals > 0) return 0;
  return isRevocation(lane) ? 1 : 2;
}

/** Lanes, most urgent first, and their changes grouped by subject on disk, as lines of `type, id, lane, row`. */
export interface Arranged {
  readonly lanes: readonly Lane[];
  readonly lines: RowSet;
}

export async function arrange(run: Run, unordered: readonly Lane[]): Promise<Arranged> {
  // Among corrections too, the revocations come first, which shows where a subject is cut.
  const grantsLast = (lane: Lane): number => (isRevocation(lane) ? 0 : 1);
  const lanes = [...unordered].sort((a, b) => urgency(a) - urgency(b) || grantsLast(a) - grantsLast(b));
  const tagged: RowSet[] = [];
  for (const [i, lane] of lanes.entries()) tagged.push(await mapRows(run.workspace, lane.rows, tagger(lane, i)));
  return { lanes, lines: await run.sets.cluster(union(tagged), 2) };
}

/** The subjects, in runs. Each is as urgent as its most urgent change; one of over `maxSize` comes in pieces. */
export async function* subjectsIn({ lanes, lines }: Arranged, maxSize: number): AsyncGenerator<Subject[]> {
  const makers = lanes.map(writeMaker);
  for (const level of new Set(lanes.map(urgency))) {
    let left = sizeOf(lanes.filter((lane) => urgency(lane) === level));
    for await (const groups of groupsIn(lines, maxSize)) {
      const subjects: Subject[] = [];
      for (const group of groups) {
        const levels = group.map((tail) => urgency(laneAt(lanes, tail)));
        left -= levels.filter((found) => found === level).length;
        if (levels[0] === level) subjects.push(group.map((tail) => laneAt(makers, tail)(tail.slice(LANE_DIGITS + 1))));
      }
      yield subjects;
      if (left === 0) break;
    }
  }
}

function tagger({ factType }: Lane, index: number): (row: string) => string {
  const { type, id } = factType.args[0] ?? { type: "", id: "" };
  const [typeCell, lane] = [encodeCell(type), String(index).padStart(LANE_DIGITS, "0")];
  return (row) => `${typeCell}\t${id === null ? row.split("\t", 1)[0] : encodeCell(id)}\t${lane}\t${row}`;
}

/** For each subject, what follows its type and id on each of its lines. One too big for a batch comes in pieces. */
async function* groupsIn(queue: RowSet, maxSize: number): AsyncGenerator<string[][]> {
  let subject = "";
  let group: string[] = [];
  for await (const lines of readRows(queue)) {
    const whole: string[][] = [];
    for (const line of lines) {
      const end = line.indexOf("\t", line.indexOf("\t") + 1) + 1;
      if (group.length > 0 && (line.slice(0, end) !== subject || group.length === maxSize)) {
        whole.push(group);
        group = [];
      }
      subject = line.slice(0, end);
      group.push(line.slice(end));
    }
    yield whole;
  }
  if (group.length > 0) yield [group];
}

function laneAt<T>(lanes: readonly T[], tail: string): T {
  const lane = lanes[Number(tail.slice(0, LANE_DIGITS))];
  if (lane === undefined) throw new RangeError("the queue names an unknown lane");
  return lane;
}

export function writeMaker(lane: Lane): (row: string) => Write {
  const { op, factType } = lane;
  const jsonBytes = (fact: Fact): number => Buffer.byteLength(JSON.stringify(fact)) + 1;
  const blanks = variableTypes(factType).map(() => "");
  // A row's tabs are not in the JSON.
  const frame = jsonBytes(fill(factType, blanks)) - (blanks.length - 1);
  return (row) => {
    const fact = factOf(factType, row);
    return {
      op,
      fact,
      lane,
      row,
      bytes: SAME_IN_JSON.test(row) ? frame + row.length : jsonBytes(fact),
      isJournaled: false,
    };
  };
}
