import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { RowWriter } from "../../src/diff/row-set.js";
import { parseFactType } from "../../src/facts/parse.js";
import { loadConfig, reconcile, undo } from "../../src/index.js";
import { withRun } from "../../src/run/run.js";
import { withStore } from "../../src/stores/open.js";
import { load } from "../../src/write/load.js";
import { folder } from "../support/cli.js";
import { AWKWARD_IDS, csvEntry, csvOf, members, printed, role, roleFiles } from "../support/facts.js";

const held = (file: string, predicate = "has_role") =>
  withStore({ file }, "read", (store) =>
    store.facts({ predicate, args: [] }, new AbortController().signal, async (batches) => {
      const facts = [];
      for await (const batch of batches) facts.push(...batch);
      return printed(facts);
    }),
  );

test("a large plan goes into a local store from its row files, and its journal undoes it", async () => {
  const ids = AWKWARD_IDS.filter((id) => !["\0", " a ", "NULL", "\\N"].includes(id));
  const old = ids.map((id) => role(id, "old", id));
  const wanted = [...members(20_001), ...ids.map((id) => role(id, "new", id))];
  const constant = "it's \"\t\\";
  const files = roleFiles(wanted, { quote: '"' });
  files["c.yaml"].facts[`other(${JSON.stringify(constant)}, User:_, Org:acme)`] = {
    ...csvEntry("ids.csv", "id"),
    quote: '"',
  };
  const before = roleFiles(old, { path: "old.csv", quote: '"' });
  const at = folder({
    ...files,
    "ids.csv": csvOf(
      ["id", "more"],
      ids.map((id) => [id, "x"]),
    ),
    "old.csv": before["roles.csv"],
    "old.yaml": before["c.yaml"],
  });
  const common = { store: { file: at("s.db") }, performUpdates: true };
  await reconcile({ ...common, config: await loadConfig(at("old.yaml")) });

  const batches = new Set<number>();
  const { status, writes } = await reconcile({
    ...common,
    config: await loadConfig(at("c.yaml")),
    maxRemove: { percent: 100 },
    journal: at("j"),
    onProgress: ({ phase, done }) => phase === "apply" && done > 0 && batches.add(readFileSync(at("j")).length),
  });
  const other = (id: string) => ({
    predicate: "other",
    args: [
      { type: "String", id: constant },
      { type: "User", id },
      { type: "Org", id: "acme" },
    ],
  });
  expect([status, writes.applied, batches.size]).toEqual(["ok", wanted.length + 2 * ids.length, 1]);
  expect([await held(at("s.db")), await held(at("s.db"), "other")]).toEqual([printed(wanted), printed(ids.map(other))]);
  expect(readFileSync(at("j"), "utf8")).toContain(`\n${JSON.stringify({ op: "add", fact: role("u7", "member") })}\n`);

  await undo({ ...common, file: at("j") });
  expect([await held(at("s.db")), await held(at("s.db"), "other")]).toEqual([printed(old), []]);
});

test("a load in several batches keeps each subject in one, and leaves pending what the time did not allow", async () => {
  const file = folder()("s.db");
  const users = Array.from({ length: 60 }, (_, i) => `u${i}`);
  const { written, pending } = await withRun({ store: { file }, performUpdates: true }, async (run) => {
    const lane = async (factType: string, rows: string[]) => {
      const writer = new RowWriter(run.workspace);
      await writer.write(`${rows.join("\n")}\n`);
      return { factType: parseFactType(factType), op: "add", rows: await writer.finish(), reversals: 0 } as const;
    };
    const lanes = [
      await lane(
        "p(User:_, A:_)",
        users.map((id) => `${id}\tx${id}`),
      ),
      await lane("p(User:_)", users),
    ];
    for (const id of users.slice(0, 10)) lanes.push(await lane(`p(User:${id}, B:_)`, ["y"]));
    return load(run, lanes, { journal: undefined, lengthMs: 0, afterWrite() {} }, 70);
  });
  const facts = await held(file, "p");
  const counts = users.map(
    (id, i) => facts.filter((fact) => /User:(\w+)/.exec(fact)[1] === id).length / (i < 10 ? 3 : 2),
  );
  const size = (lanes) => lanes.reduce((sum, { rows }) => sum + rows.rows, 0);
  expect([[...new Set(counts)].sort(), size(written), size(pending)]).toEqual([
    [0, 1],
    facts.length,
    130 - facts.length,
  ]);
});
