import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Engine } from "../../src/diff/engine.js";
import { MIB, MIN_MEMORY, memoryBudget } from "../../src/diff/memory.js";
import { firstRows, type RowSet, RowWriter, readRows, union } from "../../src/diff/row-set.js";
import { Sets } from "../../src/diff/sets.js";
import { withWorkspace } from "../../src/diff/workspace.js";
import { compareBytes } from "../../src/facts/fact.js";
import { encodeCell } from "../../src/facts/rows.js";
import { folder } from "../support/cli.js";
import { AWKWARD_IDS, anyId } from "../support/facts.js";

const rows = fc.array(anyId.map(encodeCell), { maxLength: 30, size: "max" });

async function contents(set: RowSet) {
  const found = await firstRows(set, Infinity);
  expect(set.rows).toBe(found.length);
  return found;
}

/** The folder's name is one that DuckDB would take for a glob, a Hive partition and the end of a string. */
function withSets(
  partBytes: number | undefined,
  use: (sets: Sets, set: (rows: string[]) => Promise<RowSet>) => unknown,
  memory = 128 * MIB,
) {
  return withWorkspace(folder()("it's [a]*?/part=7"), async (workspace) => {
    const engine = new Engine(workspace, memory, new AbortController().signal);
    const file = async (lines: string[]) => {
      const writer = new RowWriter(workspace);
      for (const line of lines) await writer.write(`${line}\n`);
      return writer.finish();
    };
    const set = async (lines: string[]) => union([await file(lines.slice(0, 5)), await file(lines.slice(5))]);
    try {
      await use(new Sets(engine, partBytes), set);
    } finally {
      await engine.close();
    }
  });
}

test.each([
  ["in memory", undefined],
  ["whole", 10_000],
  ["in parts", 400],
])("set operations are exact, %s", (_name, partBytes) =>
  withSets(partBytes, (sets, set) => {
    const property = fc.asyncProperty(rows, rows, async (a, b) => {
      const [left, right] = [await set(a), await set(b)];
      const only = (from: string[], keep: (row: string) => boolean) => [...new Set(from.filter(keep))].sort();
      const { onlyLeft, onlyRight } = await sets.difference(left, right);
      expect((await contents(onlyLeft)).sort()).toEqual(only(a, (row) => !b.includes(row)));
      expect((await contents(onlyRight)).sort()).toEqual(only(b, (row) => !a.includes(row)));
      expect((await contents(await sets.subtract(left, right))).sort()).toEqual(only(a, (row) => !b.includes(row)));
      expect((await contents(await sets.intersect(left, right))).sort()).toEqual(only(a, (row) => b.includes(row)));
      expect(await contents(await sets.sort(left))).toEqual(a.toSorted(compareBytes));
    });
    return fc.assert(property, { seed: 4, numRuns: 25 });
  }),
);

test("clustering puts equal first cells side by side and sorted, across parts", () =>
  withSets(40_000, async (sets, set) => {
    const lines = Array.from({ length: 3000 }, (_, i) => `s${i % 97}\t${(i * 7919) % 3001}`);
    const clustered = await contents(await sets.cluster(await set(lines), 1));
    const subjects = [...new Set(clustered.map((line) => line.split("\t")[0]))];
    expect(clustered).toEqual(
      subjects.flatMap((subject) => lines.filter((line) => line.startsWith(`${subject}\t`)).sort()),
    );
    expect(subjects).toHaveLength(97);
  }));

test("sorting and clustering a range at a time give the order of doing it whole", async () => {
  const ids = AWKWARD_IDS.map(encodeCell);
  const lines = [...ids, ...Array(20).fill("huge")].flatMap((subject, i) => ids.map((id) => `${subject}\t${id}${i}`));
  const clustered = [];
  for (const partBytes of [undefined, 1_000_000, 2000]) {
    await withSets(partBytes, async (sets, set) => {
      expect(await contents(await sets.sort(await set(lines)))).toEqual(lines.toSorted(compareBytes));
      const found = await contents(await sets.cluster(await set(lines), 1));
      const runs = found.map((line) => line.split("\t")[0]).filter((subject, i, all) => subject !== all[i - 1]);
      expect(runs).toHaveLength(ids.length + 1);
      clustered.push(found.filter((line) => line.startsWith("huge\t")));
    });
  }
  expect(clustered).toEqual(Array(3).fill(lines.filter((line) => line.startsWith("huge\t")).sort(compareBytes)));
});

describe("under the smallest memory limit", () => {
  test("long rows, three times its size, are sorted", () =>
    withSets(
      undefined,
      async (sets, set) => {
        const row = (i: number) => String(i).padStart(6, "0").padEnd(1000, "x");
        const blocks: RowSet[] = [];
        for (let block = 0; block < 20; block++) {
          blocks.push(await set(Array.from({ length: 10_000 }, (_, i) => row(i * 20 + block))));
        }
        let [next, misplaced] = [0, 0];
        for await (const lines of readRows(await sets.sort(union(blocks)))) {
          misplaced += lines.filter((line) => line !== row(next++)).length;
        }
        expect([next, misplaced]).toEqual([200_000, 0]);
      },
      MIN_MEMORY,
    ));

  test("one row, repeated past it, is compared with a larger set", () =>
    withSets(
      undefined,
      async (sets, set) => {
        const row = (i: number) => String(i).padEnd(200, "x");
        const copies = union(Array(50).fill(await set(Array(10_000).fill(row(0)))));
        const blocks: RowSet[] = [];
        for (let block = 0; block < 60; block++) {
          blocks.push(await set(Array.from({ length: 10_000 }, (_, i) => row(block * 10_000 + i))));
        }
        const { onlyLeft, onlyRight } = await sets.difference(copies, union(blocks));
        expect([onlyLeft.rows, onlyRight.rows]).toEqual([0, 599_999]);
      },
      MIN_MEMORY,
    ));
});

test("the default memory limit respects a container's", () => {
  const inMib = (container: number) => memoryBudget(undefined, container * MIB) / MIB;
  expect([0, 8192, 512, 128].map(inMib)).toEqual([256, 256, 128, 64]);
  expect(memoryBudget(1024 * MIB, 512 * MIB)).toBe(1024 * MIB);
  expect(() => memoryBudget(MIB)).toThrow("the memory limit must be at least 64MB");
});
