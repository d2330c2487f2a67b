import { appendFileSync, utimesSync, writeFileSync } from "node:fs";
import { expect, onTestFinished, test, vi } from "vitest";
import type { Run } from "../../src/run/run.js";
import * as fileVersions from "../../src/watch/sources/file-versions.js";
import { folder } from "../support/cli.js";
import { members, roleFiles } from "../support/facts.js";
import { osoStandIn } from "../support/oso-stand-in.js";
import { becomes, FAST, watching } from "./support.js";

const { settledVersionsOf } = fileVersions;

/** A run in which no time passes, so a file written since is recent. Each wait calls `onWait` and ends at once. */
function steppedRun(onWait: () => void): Run {
  const now = Date.now();
  return { clock: { sleep: async () => onWait(), unixMs: () => now } } as unknown as Run;
}

/** Settles two old files. Before the first look and in each wait, `nameAt` says which of them is written to. */
function settleWhileWriting(nameAt: (step: number) => string | undefined) {
  const at = folder({ "roles.csv": "", "bans.csv": "" });
  const paths = [at("roles.csv"), at("bans.csv")];
  for (const path of paths) utimesSync(path, 1000, 1000);
  let step = 0;
  const write = () => {
    const name = nameAt(step);
    step++;
    if (name !== undefined) appendFileSync(at(name), "x");
  };
  const run = steppedRun(write);
  write();
  return settledVersionsOf(paths, run);
}

test("a file that is being written in place is not read halfway", async () => {
  const store = await osoStandIn(members(9));
  const at = folder(roleFiles(members(9)));
  const linesToCome: string[] = [];
  const run = steppedRun(() => {
    const line = linesToCome.shift();
    if (line !== undefined) appendFileSync(at("roles.csv"), line);
  });
  const spy = vi.spyOn(fileVersions, "settledVersionsOf").mockImplementation((paths) => settledVersionsOf(paths, run));
  onTestFinished(() => spy.mockRestore());
  await watching(at, store, FAST);

  writeFileSync(at("roles.csv"), roleFiles(members(5))["roles.csv"]);
  linesToCome.push(...[5, 6, 7, 8, 9].map((i) => `u${i},member,acme\n`));
  await becomes(store, members(10));
  expect(store.batches.flatMap(({ deletes }) => deletes)).toEqual([]);
});

test("a file that never stands still is refused, though it began to change while another was waited for", async () => {
  const settling = settleWhileWriting((step) => (step === 0 ? "bans.csv" : "roles.csv"));
  await expect(settling).rejects.toThrow("roles.csv: the file keeps changing");
});

test("a file that has stopped changing has a version", async () => {
  const versions = await settleWhileWriting((step) => (step < 3 ? "roles.csv" : undefined));
  expect(versions).toEqual([expect.any(String), expect.any(String)]);
});
