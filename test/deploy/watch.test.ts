import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { folder, ROOT, start } from "../support/cli.js";
import { osoStandIn } from "../support/oso-stand-in.js";
import { DESIRED, DRIFTED, example, project } from "./support.js";

const [container] = parse(example("deployment.yaml")).spec.template.spec.containers;
const [, unitCommand] = /^ExecStart=\S+ (.*)/m.exec(example("factsync-watch.service"));
const namesIn = (text: string) => [...new Set(text.match(/\bfactsync_\w+/g))].sort();
/** The project here is CSV files. test/watch/postgres-monitoring.test.ts checks that these are served. */
const POSTGRES_METRICS = ["factsync_slot_wal_bytes"];
const csvNamesIn = (text: string) => namesIn(text).filter((name) => !POSTGRES_METRICS.includes(name));

test.each([
  ["the Deployment", container.args],
  ["the systemd unit", unitCommand.split(" ")],
])("%s repairs drift, and serves its probes and every metric that the docs and alerts name", async (_, args) => {
  const [oso, at] = [await osoStandIn(DRIFTED), folder(project())];
  const moved = args.map((arg) =>
    arg
      .replace("/etc/factsync", at())
      .replace("/var/tmp", at())
      .replace(/=.*9464$/, "=0"),
  );
  const { child, done } = start(moved, oso.env);
  let log = "";
  child.stderr.on("data", (text) => {
    log += text;
  });
  await expect.poll(() => log, { timeout: 30_000 }).toContain("Watching ");
  expect(oso.held()).toEqual(DESIRED);

  const get = (path: string) => fetch(`${/http:[^"\s]+/.exec(log)[0]}${path}`);
  for (const { httpGet } of [container.livenessProbe, container.readinessProbe]) {
    expect((await get(httpGet.path)).status).toBe(200);
  }
  const metrics = csvNamesIn(await (await get("/metrics")).text());
  expect(csvNamesIn(readFileSync(join(ROOT, "docs/watch.md"), "utf8"))).toEqual(metrics);
  expect(metrics).toEqual(expect.arrayContaining(csvNamesIn(example("watch-alerts.yaml"))));
  child.kill("SIGTERM");
  expect((await done).code).toBe(143);
});

test("the systemd unit keeps its temporary files on disk, which DynamicUser alone would not", () => {
  expect(unitCommand).toContain("--temp-dir=/var/tmp");
  expect(example("factsync-watch.service")).toMatch(/^PrivateTmp=yes$/m);
});

test("the live demo shows a check turn from Allowed to Denied", async () => {
  const { stdout } = await promisify(execFile)(process.execPath, [join(ROOT, "examples/gitcloud/live.js")]);
  expect(stdout).toMatch(/Watching 10 fact types. Streamed\n.*Allowed\n.*delete from.*Denied, \d+ ms/s);
});
