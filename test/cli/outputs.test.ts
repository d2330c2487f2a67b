import { closeSync, existsSync, linkSync, openSync, readFileSync, symlinkSync } from "node:fs";
import { expect, test } from "vitest";
import { checkOutput } from "../../src/run/outputs.js";
import { replaceFile } from "../../src/support/atomic-file.js";
import { folder, run } from "../support/cli.js";
import { members, role, roleFiles } from "../support/facts.js";
import { osoStandIn } from "../support/oso-stand-in.js";

test.each([
  ["a store", "x", "12345678DUCK"],
  ["a journal", "x", '{"factsync":1,"kind":"journal","store":"s"}\n'],
  ["a plan", "x", '{"factsync":1,"kind":"plan","store":"s"}\n'],
  ["a config", "x", "# ours\nfacts:\n  p(A:_): {}\n"],
  ["a source", "x.CSV", "id\n1\n"],
  ["a policy", "x.polar", "actor User {}"],
])("%s of another run is not replaced", async (kind, name, content) => {
  const at = folder({ [name]: content });
  await expect(checkOutput("--flag", at(name), [])).rejects.toThrow(`names ${kind}, which is never overwritten`);
  await expect(checkOutput("--flag", at(name), [], kind)).resolves.toBeUndefined();
});

test("a file of the run is known by any name, made yet or not", async () => {
  const at = folder({ "real/data": "1" });
  symlinkSync(at("real"), at("link"));
  linkSync(at("real/data"), at("hard"));
  await expect(checkOutput("--flag", at("hard"), [["a source", at("link/data")]])).rejects.toThrow("a source");
  await expect(checkOutput("--flag", at("link/new"), [["the store", at("real/new")]])).rejects.toThrow("the store");
  symlinkSync("link/new", at("dangling"));
  symlinkSync("dangling", at("further"));
  symlinkSync("loop", at("loop"));
  await expect(checkOutput("--flag", at("further"), [["the store", at("real/new")]])).rejects.toThrow("the store");
  await expect(checkOutput("--flag", at("real/new"), [["the store", at("further")]])).rejects.toThrow("the store");
  await expect(checkOutput("--flag", at("loop"), [["the store", at("real/new")]])).resolves.toBeUndefined();
  await expect(checkOutput("--flag", "/dev/null", [["the plan", "/dev/null"]])).resolves.toBeUndefined();
});

test.each([
  ["--metrics-file data", "a source"],
  ["--metrics-file s.db", "the store"],
  ["--out j --journal j", "the journal"],
])("%s is refused before anything is written", async (flags, what) => {
  const files = roleFiles(members(1), { path: "data" });
  const at = folder({ ...files, data: files["roles.csv"] });
  const args = ["reconcile", "c.yaml", "--perform-updates", "--store", "s.db", ...flags.split(" ")];
  expect(await run(args, {}, at())).toMatchObject({ code: 1, out: "", err: expect.stringContaining(`names ${what}`) });
  expect([readFileSync(at("data"), "utf8"), existsSync(at("j"))]).toEqual([files["roles.csv"], false]);
});

test("a run that fails before it knows its sources replaces only metrics", async () => {
  const at = folder({ "c.yaml": "facts: [", data: "id\n1\n", m: "# HELP factsync_success\n" });
  const failing = (file: string) => run(["reconcile", "c.yaml", "--store", "s.db", "--metrics-file", file], {}, at());
  const [{ err }] = await Promise.all([failing("data"), failing("m")]);
  expect([readFileSync(at("data"), "utf8"), err]).toEqual(["id\n1\n", expect.stringContaining("may be a source")]);
  expect(readFileSync(at("m"), "utf8")).toContain("factsync_success 0");
});

test("a log that is named by its descriptor is added to", async () => {
  const at = folder({ log: "yesterday\n" });
  const descriptor = openSync(at("log"), "a");
  await replaceFile(`/dev/fd/${descriptor}`, "today\n").finally(() => closeSync(descriptor));
  expect(readFileSync(at("log"), "utf8")).toBe("yesterday\ntoday\n");
});

test("--metrics-label goes on every series, warnings are counted, and the log can be JSON", async () => {
  const [store, at] = [await osoStandIn(), folder(roleFiles([role("", "admin"), role("ida", "admin")]))];
  const labels = ["--metrics-label", "sync=nightly", "--metrics-label", 'note=a"\nb'];
  const { err } = await run(
    ["reconcile", "c.yaml", "--metrics-file", "m", ...labels, "--log-format", "json"],
    store.env,
    at(),
  );
  const series = readFileSync(at("m"), "utf8").match(/^[^#].*/gm);
  expect(series.filter((line) => !line.includes('{sync="nightly",note="a\\"\\nb"'))).toEqual([]);
  expect(series).toContainEqual(expect.stringMatching(/^factsync_warnings.* 1$/));
  expect(
    err
      .trimEnd()
      .split("\n")
      .map((line) => JSON.parse(line).level),
  ).toEqual(["warning", "info"]);
});
