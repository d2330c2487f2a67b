import { spawnSync } from "node:child_process";
import { copyFileSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { expect, test } from "vitest";
import { withStore } from "../../src/stores/open.js";
import { openMemoryDb, sqlString } from "../../src/support/duckdb.js";
import { BIN, folder, run } from "../support/cli.js";
import { members, roleFiles } from "../support/facts.js";

const open = (file: string, access: "read" | "write" = "write") =>
  withStore({ file }, access, async ({ identity }) => identity);

async function duckDbFile(sql: string) {
  const file = folder()("made.db");
  const db = await openMemoryDb({});
  await db.run(`ATTACH ${sqlString(file)} AS made; USE made; ${sql}`);
  db.close();
  return file;
}

test("a writer has the file to itself, and the other process is told who holds it", async () => {
  const at = folder(roleFiles(members(1)));
  const dryRun = () => run(["reconcile", "--store", at("facts.db"), at("c.yaml")]);
  const blocked = await withStore({ file: at("facts.db") }, "write", dryRun);
  expect(blocked.code).toBe(1);
  expect(blocked.err).toContain(
    `cannot open the store ${at("facts.db")}: another process (PID ${process.pid}) holds it.`,
  );
  expect((await withStore({ file: at("facts.db") }, "read", dryRun)).code).toBe(0);
});

test("one process cannot open it twice, by any name", async () => {
  const at = folder();
  await withStore({ file: at("facts.db") }, "write", async () => {
    symlinkSync(at("facts.db"), at("link.db"));
    await expect(open(at("link.db"))).rejects.toThrow("this process already has it open");
  });
  expect(await open(at("link.db"))).toBe(await open(at("facts.db")));
});

test("a file that is something else is refused and left as it is", async () => {
  const at = folder({ "roles.csv": "user,role\nida,admin\n" });
  await expect(open(at("roles.csv"))).rejects.toThrow("it is not a factsync store");
  expect(readFileSync(at("roles.csv"), "utf8")).toBe("user,role\nida,admin\n");
  await expect(open(at())).rejects.toThrow("it is not a factsync store");
  await expect(open(at("no/facts.db"))).rejects.toThrow("its folder does not exist");
  await expect(open(await duckDbFile("CREATE TABLE facts (x INT)"))).rejects.toThrow(
    "a DuckDB file, but not a factsync store",
  );
});

test("an empty file, or a database with no tables, becomes a store", async () => {
  for (const file of [folder({ "empty.db": "" })("empty.db"), await duckDbFile("SELECT 1")]) {
    expect(await withStore({ file }, "read", (store) => store.policy(new AbortController().signal))).toBeNull();
  }
});

test("a later format is refused", async () => {
  const file = await duckDbFile("CREATE TABLE factsync AS SELECT 2 AS format_version");
  await expect(open(file)).rejects.toThrow("its format is version 2, and this factsync reads 1; upgrade it");
});

const policyIn = (file: string) => withStore({ file }, "read", (store) => store.policy(new AbortController().signal));

test.runIf(process.platform === "linux").each([100, 5000, 20_000])(
  "a disk that takes only %d bytes of a new store leaves nothing in the next run's way",
  async (bytes) => {
    const at = folder();
    const args = [`--fsize=${bytes}`, process.execPath, BIN, "tell", "--store", at("facts.db"), "is_admin", "User:ida"];
    expect(spawnSync("prlimit", args, { encoding: "utf8" }).stderr).toMatch(/cannot open the store .*File too large/s);
    expect(readdirSync(at())).toEqual([]);
    expect(await policyIn(at("facts.db"))).toBeNull();
  },
);

test("processes that make one store at once all get it", async () => {
  const at = folder();
  const runs = await Promise.all([1, 2, 3].map(() => run(["get", "--store", at("facts.db"), "is_admin"])));
  expect(runs.map(({ code }) => code)).toEqual([0, 0, 0]);
  expect(readdirSync(at())).toEqual(["facts.db"]);
});

test("the log of a deleted store is not replayed into a new one", async () => {
  const at = folder();
  await withStore({ file: at("old.db") }, "write", async (store) => {
    await store.savePolicy({ filename: null, src: "allow(_, _, _);" }, new AbortController().signal);
    copyFileSync(at("old.db.wal"), at("facts.db.wal"));
  });
  expect(await policyIn(at("facts.db"))).toBeNull();
});

test("a link to a store that is yet to be made stays a link", async () => {
  const at = folder();
  symlinkSync("facts.db", at("link.db"));
  expect(await open(at("link.db"), "read")).toBe(await open(at("facts.db")));
});
