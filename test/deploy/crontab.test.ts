import { readdirSync, readFileSync, symlinkSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { printFact } from "../../src/facts/print.js";
import { BIN, folder, run } from "../support/cli.js";
import { osoStandIn } from "../support/oso-stand-in.js";
import { hasProgram, shell } from "./shell.js";
import { DESIRED, DRIFTED, example, project } from "./support.js";

const [, command = ""] = /^(?:[\d*/,-]+ ){5}(.+)$/m.exec(example("crontab")) ?? [];

/** A host in a folder, and the crontab's command with its paths moved there. */
async function host() {
  const oso = await osoStandIn(DRIFTED);
  const at = folder({
    ...project("etc/factsync/"),
    "etc/factsync/env": `export OSO_URL=${oso.env.OSO_URL} OSO_AUTH=${oso.env.OSO_AUTH}`,
    "var/lib/factsync/log": "",
    "var/lib/prometheus/node-exporter/factsync.prom": "",
  });
  symlinkSync(BIN, at("factsync"));
  const moved = command.replaceAll("\\%", "%").replace(/\/(?:etc|var)\//g, (path) => at(path));
  const tick = (...wrapper: string[]) =>
    shell([...wrapper, "sh", "-c", moved], { PATH: `${at()}:${process.env.PATH}` }, at());
  return { oso, at, tick };
}

test("the crontab escapes each %, which cron would take for a line break", () => {
  expect(command).toMatch(/^(?:\\%|[^%])+$/);
});

describe.skipIf(!hasProgram("flock") && !process.env.CI)("the crontab's command", () => {
  test("repairs drift quietly, and leaves metrics and a journal that undoes it", async () => {
    const { oso, at, tick } = await host();
    expect(await tick()).toEqual({ code: 0, err: "" });
    expect(oso.held()).toEqual(DESIRED);
    expect(readFileSync(at("var/lib/prometheus/node-exporter/factsync.prom"), "utf8")).toMatch(
      /^factsync_success\{sync="repair"\} 1$/m,
    );

    const journal = readdirSync(at("var/lib/factsync")).find((name) => /^\d{8}T\d{6}Z\.jsonl$/.test(name));
    await run(["undo", "--perform-updates", at(`var/lib/factsync/${journal}`)], oso.env);
    expect(oso.held()).toEqual(DRIFTED.map(printFact));
  });

  test("does nothing while another run holds the lock", async () => {
    const { oso, at, tick } = await host();
    expect(await tick("flock", at("var/lib/factsync/lock"))).toEqual({ code: 1, err: "" });
    expect(oso.batches).toEqual([]);
  });
});
