import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { loadPolicy, runTests } from "../../src/polar/index.js";
import { ROOT } from "../support/cli.js";

test("the blog example answers as its README says", async () => {
  const app = spawn(process.execPath, ["examples/blog/app.js"], { cwd: ROOT, env: { PORT: "0" } });
  onTestFinished(() => void app.kill());
  const url = String(await once(app.stdout, "data")).trim();
  const call = async (user: string, method: string, path: string, body?: string) => {
    const reply = await fetch(url + path, { method, body, headers: { "x-user": user } });
    return [reply.status, await reply.json()];
  };
  const titles = async (user: string) => (await call(user, "GET", "/posts"))[1].map(({ title }) => title);

  expect(await call("jo", "GET", "/posts/1")).toMatchObject([200, { can: { read: true, edit: false, delete: false } }]);
  expect(await call("jo", "PUT", "/posts/1", "Mine")).toEqual([403, { error: "User:jo may not edit Post:1" }]);
  expect(await call("jo", "GET", "/posts/2")).toEqual(await call("jo", "GET", "/posts/99"));
  expect(await call("mo", "DELETE", "/posts/2")).toEqual([404, { error: "not found" }]);
  expect((await call("sam", "PUT", "/posts/3", "Again"))[0]).toBe(404);
  expect((await call("ida", "PUT", "/posts/2", "Renamed"))[0]).toBe(200);
  expect((await call("mo", "DELETE", "/posts/3"))[0]).toBe(200);
  expect(await Promise.all(["ida", "jo", "sam"].map(titles))).toEqual([["Hello", "Renamed"], ["Hello"], []]);

  const policy = loadPolicy(readFileSync(`${ROOT}/examples/blog/policy.polar`, "utf8"));
  expect([policy.warnings, runTests(policy).map(({ passed }) => passed)]).toEqual([[], [true]]);
});

test("the published types infer a function's arguments, and refuse a wrong reply", async () => {
  const flags = "--ignoreConfig --noEmit --strict --module nodenext --target es2023 --types node".split(" ");
  const tsc = promisify(execFile)(`${ROOT}/node_modules/.bin/tsc`, [...flags, "test/polar/support/typed-use.ts"], {
    cwd: ROOT,
  });
  expect(await tsc.catch((error) => error)).toMatchObject({ stdout: "", stderr: "" });
});
