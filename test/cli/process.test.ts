import { execFile, spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { open } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { BIN, folder, ROOT, run, start } from "../support/cli.js";
import { members, printed, role, roleFiles } from "../support/facts.js";
import { osoStandIn } from "../support/oso-stand-in.js";

/** Runs a shell line in which `factsync` is the built CLI. */
function shell(line: string, env: object, cwd: string) {
  const script = `factsync() { "${process.execPath}" "${BIN}" "$@"; }; set -o pipefail; ${line}`;
  return new Promise<{ code: number; out: string; err: string }>((resolve) => {
    const options = { env: { PATH: process.env.PATH, ...env }, cwd, maxBuffer: 1 << 24 };
    execFile("bash", ["--norc", "-c", script], options, (error, out, err) =>
      resolve({ code: Number(error?.code ?? 0), out, err }),
    );
  });
}

const long = (count: number) => Array.from({ length: count }, (_, i) => role(`${i}`.padEnd(300, "u"), "member"));

test.each([
  ["SIGINT", 130],
  ["SIGTERM", 143],
] as const)("%s finishes the batch in flight, closes the journal, tidies up and sums up", async (signal, exitCode) => {
  const store = await osoStandIn([], {
    async intercept({ inserts }) {
      if (inserts.length > 0 && running.child.kill(signal)) await sleep(300);
    },
  });
  const at = folder(roleFiles(members(3000)));
  const running = start(
    ["reconcile", at("c.yaml"), "--perform-updates", "--journal", at("j"), "--temp-dir", at("tmp")],
    store.env,
  );
  const { code, err } = await running.done;
  expect([code, store.held().length, readdirSync(at("tmp"))]).toEqual([exitCode, 1000, []]);
  expect(err).toContain(
    `stopped by ${signal}: 1,000 applied, 0 skipped because the source moved, 0 rejected, 2,000 not attempted.`,
  );
  expect(readFileSync(at("j"), "utf8").trimEnd().split("\n")).toHaveLength(1001);
});

test("a signal during the read ends it", async () => {
  const store = await osoStandIn([], { intercept: () => running.child.kill("SIGTERM") });
  const at = folder(roleFiles(members(1)));
  const running = start(["reconcile", at("c.yaml"), "--perform-updates", "--temp-dir", at("tmp")], store.env);
  expect(await running.done).toMatchObject({ code: 143, out: "", err: "Nothing was written: stopped by SIGTERM.\n" });
  expect(readdirSync(at("tmp"))).toEqual([]);
});

test("a second signal does not wait for a write that hangs, and still tidies up", async () => {
  const twice = () =>
    running.child.kill("SIGINT") && Boolean(setInterval(() => running.child.kill("SIGINT"), 1200).unref());
  const store = await osoStandIn([], { intercept: ({ inserts }) => inserts.length > 0 && twice() });
  const at = folder(roleFiles(members(1)));
  const running = start(["reconcile", at("c.yaml"), "--perform-updates", "--temp-dir", at("tmp")], store.env);
  expect([(await running.done).code, readdirSync(at("tmp"))]).toEqual([130, []]);
});

test("a second signal ends a run that is stuck on a file", async () => {
  const at = folder();
  spawnSync("mkfifo", [at("pipe")]);
  const running = start(["undo", at("pipe")], (await osoStandIn()).env);
  // This opens once the run has, and then gives it nothing to read.
  const pipe = await open(at("pipe"), "w");
  const signals = setInterval(() => running.child.kill("SIGTERM"), 100);
  await running.done.finally(() => clearInterval(signals)).finally(() => pipe.close());
  expect(running.child.signalCode).toBe("SIGKILL");
});

test("after SIGKILL, undo restores the store and a new run converges", async () => {
  let victim: ReturnType<typeof start> | undefined;
  const store = await osoStandIn(members(5, "old"), {
    intercept(call) {
      if (call.inserts.length === 0 || store.batches.length !== 1) return false;
      call.commit();
      return victim.child.kill("SIGKILL");
    },
  });
  const at = folder(roleFiles(members(3000)));
  const apply = ["reconcile", at("c.yaml"), "--perform-updates", "--temp-dir", at("tmp")];
  victim = start([...apply, "--journal", at("j")], store.env);
  await victim.done;
  await run(["undo", at("j"), "--perform-updates"], store.env);
  expect(store.held()).toEqual(printed(members(5, "old")));
  await run(apply, store.env);
  expect([store.held(), readdirSync(at("tmp"))]).toEqual([printed(members(3000)), []]);
});

test.each(["GET /facts", "POST /batch"])("--timeout ends a %s that hangs", async (hanging) => {
  const store = await osoStandIn([], { intercept: ({ route }) => route === hanging });
  const { code, err } = await run(
    ["reconcile", folder(roleFiles(members(1)))("c.yaml"), "--perform-updates", "--timeout", "2"],
    store.env,
  );
  expect([code, err]).toEqual([1, expect.stringContaining("error: timed out after 2 s (--timeout)\n")]);
});

test("a slow pipe gets every byte, and a closed one does not stop the run", async () => {
  const [store, at] = [await osoStandIn(), folder(roleFiles(long(1000)))];
  const slow = await shell("factsync reconcile c.yaml | (sleep 2; cat)", store.env, at());
  expect(JSON.parse(slow.out).fact_types[0].add).toHaveLength(1000);
  const closed = await shell("factsync reconcile --perform-updates c.yaml | true", store.env, at());
  expect([closed.code, closed.err, store.held().length]).toEqual([0, expect.stringMatching(/^Done in .*\n$/), 1000]);
});

test.runIf(existsSync("/dev/full"))("a plan that cannot be shown is not applied", async () => {
  const [store, at] = [await osoStandIn(), folder(roleFiles(members(1)))];
  const { code, err } = await shell("factsync reconcile --perform-updates c.yaml > /dev/full", store.env, at());
  expect([code, err, store.batches]).toEqual([
    1,
    expect.stringMatching(/^error: cannot write the output: ENOSPC.*\n$/),
    [],
  ]);
});

// A limit on file size fails a write just as a full disk does, and needs no mount.
test.each([
  ["the source", long(2000), []],
  ["the store", long(1), long(2000)],
])(
  "a temporary disk that fills up while %s is spooled is an error, and nothing is written",
  async (_side, desired, stored) => {
    const [store, at] = [await osoStandIn(stored), folder(roleFiles(desired))];
    const line = "ulimit -f 100; factsync reconcile --perform-updates --max-remove 100% --temp-dir tmp c.yaml";
    const { code, out, err } = await shell(line, store.env, at());
    expect([code, out, store.batches, readdirSync(at("tmp"))]).toEqual([1, "", [], []]);
    expect(err).toMatch(/^error: cannot write to the temporary folder .*Free some space, or pass --temp-dir\.\n$/);
  },
);

test("the demo runs, and shows drift being found, refused and repaired", () => {
  const { status, stdout, stderr } = spawnSync(process.execPath, [`${ROOT}/scripts/demo.js`], { encoding: "utf8" });
  expect([status, stderr]).toEqual([0, expect.stringContaining("the break-glass admin can still administer")]);
  expect(stdout).toMatch(/Access gained.*Access lost.*Allowed.*No changes in 10 fact types\.\n$/s);
});

test.concurrent.for([
  ["a reader of stdout", "mkfifo pipe; exec 3<>pipe; factsync reconcile --timeout 2 c.yaml >&3", 1],
  ["a named pipe that nobody opens", "mkfifo pipe; factsync reconcile --timeout 0.1 pipe", 137],
] as const)(
  "--timeout ends a run that waits for %s, and its metrics say so",
  async ([, line, exitCode], { onTestFinished }) => {
    const root = mkdtempSync(join(tmpdir(), "factsync-test-"));
    onTestFinished(() => rmSync(root, { recursive: true }));
    const files = roleFiles(long(1000));
    writeFileSync(join(root, "roles.csv"), files["roles.csv"]);
    writeFileSync(join(root, "c.yaml"), JSON.stringify(files["c.yaml"]));
    const { code, err } = await shell(`${line} --store s.db --metrics-file m.prom`, {}, root);
    expect([code, err]).toEqual([exitCode, expect.stringMatching(/^error: timed out after/)]);
    expect(readFileSync(join(root, "m.prom"), "utf8")).toContain("factsync_success 0");
  },
);

test("a journal that cannot be begun leaves no file to block the next run", async () => {
  const [store, at] = [await osoStandIn(), folder(roleFiles([]))];
  const { code, err } = await shell(
    "ulimit -f 0; factsync reconcile --perform-updates --journal j c.yaml",
    store.env,
    at(),
  );
  expect([code, err]).toEqual([1, expect.stringContaining("cannot write the journal")]);
  expect(readdirSync(at())).toEqual(["c.yaml", "roles.csv"]);
});
