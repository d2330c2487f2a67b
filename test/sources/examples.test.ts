import { execFile } from "node:child_process";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { BSON } from "mongodb";
import { expect, onTestFinished, test } from "vitest";
import type { Fact } from "../../src/facts/fact.js";
import { printFact } from "../../src/facts/print.js";
import { startMongo } from "../support/mongo.js";
import { hasMysql, startMysql } from "../support/mysql.js";

const inRepo = (path: string): string => fileURLToPath(new URL(`../../${path}`, import.meta.url));

/** The facts that the built CLI writes to a new store from an example's config. A second run must find no drift. */
async function firstLoad(example: string, variables: Record<string, string>): Promise<string[]> {
  const folder = await mkdtemp(join(tmpdir(), "factsync-example-"));
  onTestFinished(() => rm(folder, { recursive: true }));
  const config = inRepo(`examples/${example}/reconcile.yaml`);
  const args = [inRepo("bin/factsync.js"), "reconcile", "--store", join(folder, "facts.db"), config];
  const run = (flag: string): Promise<{ stdout: string }> =>
    promisify(execFile)(process.execPath, [...args, flag], { env: { ...process.env, ...variables } });
  const report: { fact_types: { add: Fact[] }[] } = JSON.parse((await run("--perform-updates")).stdout);
  await run("--exit-code");
  return report.fact_types.flatMap(({ add }) => add.map(printFact));
}

test.runIf(hasMysql)("the MySQL example", async () => {
  const server = await startMysql();
  onTestFinished(server.stop);
  await server.sql(await readFile(inRepo("examples/mysql/seed.sql"), "utf8"));
  expect(await firstLoad("mysql", { MYSQL_URL: server.url })).toEqual([
    "has_role(User:0190a3f2c4d87b1e9f6a2b3c4d5e6f01, String:owner, Project:9007199254740993)",
    "has_role(User:0190a3f2c4d87b1e9f6a2b3c4d5e6f02, String:viewer, Project:9007199254740994)",
    "is_suspended(User:0190a3f2c4d87b1e9f6a2b3c4d5e6f01, Boolean:false)",
    "is_suspended(User:0190a3f2c4d87b1e9f6a2b3c4d5e6f02, Boolean:true)",
  ]);
});

test("the MongoDB example", async () => {
  const server = await startMongo();
  onTestFinished(server.stop);
  await server.insert("documents", BSON.EJSON.parse(await readFile(inRepo("examples/mongodb/documents.json"), "utf8")));
  expect(await firstLoad("mongodb", { MONGO_URL: server.url })).toEqual([
    "has_relation(Document:65e1c3a0b2d4f6a8c0e2f401, String:owner, User:ida)",
    "has_relation(Document:65e1c3a0b2d4f6a8c0e2f402, String:owner, User:jo)",
    "has_relation(Document:65e1c3a0b2d4f6a8c0e2f403, String:owner, User:kim)",
    "has_role(User:jo, String:editor, Document:65e1c3a0b2d4f6a8c0e2f401)",
    "has_role(User:kim, String:editor, Document:65e1c3a0b2d4f6a8c0e2f401)",
    "has_role(Team:design, String:commenter, Document:65e1c3a0b2d4f6a8c0e2f401)",
    "has_role(Team:sales, String:viewer, Document:65e1c3a0b2d4f6a8c0e2f401)",
  ]);
});
