import { tmpdir } from "node:os";
import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { Engine } from "../../src/diff/engine.js";
import { RowWriter } from "../../src/diff/row-set.js";
import { RowTable } from "../../src/diff/row-table.js";
import { withWorkspace } from "../../src/diff/workspace.js";
import { type Fact, matches } from "../../src/facts/fact.js";
import { parseFact, parseFactType, parseValue } from "../../src/facts/parse.js";
import { factOf, rowOf } from "../../src/facts/rows.js";
import { Demand, drive, loadPolicy, Questions } from "../../src/polar/index.js";
import { Disk, RowFacts } from "../../src/policy/row-facts.js";
import { StoreFacts } from "../../src/policy/store-facts.js";
import { withStore } from "../../src/stores/open.js";
import { AWKWARD_IDS, printed, ROLE, role } from "../support/facts.js";
import { osoStandIn, type StandInOptions } from "../support/oso-stand-in.js";

const signal = new AbortController().signal;
const MEMORY = 64 << 20;
const policy = loadPolicy(`actor User {}
  resource Folder {
    roles = ["reader"];  permissions = ["read"];  relations = { parent: Folder };
    role if role on "parent";  "read" if "reader";
  }
  allow(user: User, action: String, folder: Folder) if not is_banned(user) and has_permission(user, action, folder);`);
const [ida, jo] = ["User:ida", "User:jo"].map(parseValue);
const folder = (n: number) => ({ type: "Folder", id: String(n) });
const link = (child: number, parent: number): Fact => ({
  predicate: "has_relation",
  args: [folder(child), { type: "String", id: "parent" }, folder(parent)],
});
const chain = (length: number) => Array.from({ length }, (_, n) => link(n + 1, n));
const READER = parseFact("has_role(User:ida, reader, Folder:0)");

const withDisk = (use) => withWorkspace(tmpdir(), (workspace) => Disk.with(workspace, MEMORY, signal, use));

async function rowsOf({ workspace }: Disk, type: string, facts: readonly Fact[]) {
  const [factType, writer] = [parseFactType(type), new RowWriter(workspace)];
  await writer.write(facts.map((fact) => `${rowOf(factType, fact)}\n`).join(""));
  return { factType, rows: await writer.finish() };
}

function ask(provider, question) {
  const demand = new Demand(provider);
  return drive(question(new Questions(policy, demand)), [demand]);
}

describe("row files", () => {
  test("a scan, and then a sorted file, find exactly the rows that match, whatever the ids hold", () =>
    withDisk(async (disk) => {
      const ids = [...AWKWARD_IDS, "a", "a\x01", "\uFFFF", "x".repeat(500)];
      const facts = ids.flatMap((user) => ids.map((org, i) => role(user, i % 3 ? "member" : "admin", org)));
      const { factType, rows } = await rowsOf(disk, ROLE, facts);
      const table = new RowTable(factType, rows, disk.engine);
      const id = fc.option(fc.constantFrom(...ids, "absent", ""), { freq: 3 });
      const pattern = fc.tuple(id, fc.constantFrom(null, "admin"), id).map((parts) => ({
        predicate: "has_role",
        args: parts.map((part, i) => ({ type: factType.args[i].type, id: part })),
      }));
      for (const [run, patterns] of fc
        .sample(fc.array(pattern, { minLength: 1, maxLength: 4 }), { seed: 1, numRuns: 80 })
        .entries()) {
        const found = [];
        for await (const batch of table.select(patterns, { maySort: run >= 15 }))
          found.push(...batch.map((row) => factOf(factType, row)));
        expect([...new Set(printed(found))]).toEqual(
          printed(facts.filter((fact) => patterns.some((each) => matches(each, fact)))),
        );
      }
    }));

  test.each([
    ["that fits in memory", 10_000],
    ["that does not", 10],
  ])("a long chain %s takes a few queries", (_, maxFacts) =>
    withDisk(async (disk) => {
      Object.assign(disk, { maxFacts });
      const queries = vi.spyOn(Engine.prototype, "write");
      const parts = [
        await rowsOf(disk, "has_relation(Folder:_, parent, Folder:_)", chain(1500)),
        await rowsOf(disk, "has_role(User:_, String:_, Folder:_)", [READER]),
      ];
      const check = (user) =>
        ask(new RowFacts(disk, parts), (questions) => questions.isAllowed(user, "read", folder(1500)));
      expect([await check(ida), await check(jo)]).toEqual([true, false]);
      expect(queries.mock.calls.length).toBeLessThan(12);
      queries.mockRestore();
    }),
  );

  test("fact types that overlap hide none of each other's facts", () =>
    withDisk(async (disk) => {
      const parts = [
        await rowsOf(disk, "has_relation(Folder:_, parent, Folder:_)", [link(2, 1)]),
        await rowsOf(disk, "has_relation(Folder:_, String:_, Folder:0)", [link(1, 0)]),
        await rowsOf(disk, "has_role(User:_, reader, Folder:_)", [READER]),
      ];
      for (const order of [parts, parts.toReversed()]) {
        const listing = ask(new RowFacts(disk, order), (questions) =>
          questions.authorizedResources(ida, "read", "Folder"),
        );
        expect(await listing).toEqual(["0", "1", "2"]);
      }
    }));
});

describe("the store", () => {
  async function askStore(facts: Fact[], question, options: StandInOptions = {}) {
    const reads: string[] = [];
    const load = { now: 0, most: 0 };
    const intercept = async ({ url, response }) => {
      reads.push(url.search);
      load.most = Math.max(load.most, ++load.now);
      response.on("finish", () => load.now--);
      await new Promise((resolve) => setTimeout(resolve, 1));
    };
    const { location } = await osoStandIn(facts, { intercept, ...options });
    const answer = await withStore(location, "read", (store) => ask(new StoreFacts(store, signal), question));
    return { answer, reads, atOnce: load.most };
  }

  test("one check reads only what it names", async () => {
    const { answer, reads } = await askStore([READER, ...chain(50)], (questions) =>
      questions.isAllowed(ida, "read", folder(1)),
    );
    expect([answer, reads.filter((read) => !read.includes("args.0.id"))]).toEqual([true, []]);
  });

  test("a long chain is read whole", async () => {
    const { answer, reads } = await askStore([READER, ...chain(5000)], (questions) =>
      questions.isAllowed(ida, "read", folder(5000)),
    );
    expect(answer).toBe(true);
    expect(reads.length).toBeLessThan(50);
  });

  test("or piece by piece, a few at once, where the store will not list it", async () => {
    const fan = Array.from({ length: 40 }, (_, n) => link(n + 1, Math.floor(n / 8)));
    const list = (questions) => questions.authorizedResources(ida, "read", "Folder");
    const { answer, atOnce } = await askStore([READER, ...fan], list, { maxResults: 10 });
    expect([answer.length, atOnce <= 3]).toEqual([41, true]);
  });

  test("a lookup that is itself too wide gives no answer", async () => {
    const fan = Array.from({ length: 20 }, (_, n) => link(n + 1, 0));
    const list = (questions) => questions.authorizedResources(ida, "read", "Folder");
    await expect(askStore([READER, ...fan], list, { maxResults: 10 })).rejects.toThrow(
      /^cannot read the store's has_relation facts, as has_relation\(Folder:_, String:parent, Folder:.\): .*too many results/,
    );
  });
});
