import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { folder, ROOT, run } from "../support/cli.js";
import { osoStandIn } from "../support/oso-stand-in.js";
import { DRIFTED, example, project } from "./support.js";

const rules: { alert: string; expr: string; annotations: { summary: string } }[] = parse(example("alerts.yaml"))
  .groups[0].rules;
const namesIn = (text: string) => [...new Set(text.match(/\bfactsync_\w+/g))].sort();

async function realMetrics(): Promise<string> {
  const oso = await osoStandIn(DRIFTED);
  const at = folder(project());
  const [label] = /--metrics-label \S+/.exec(example("crontab"));
  await run(
    ["reconcile", "--perform-updates", ...label.split(" "), "--metrics-file", at("metrics"), at("reconcile.yaml")],
    oso.env,
  );
  return readFileSync(at("metrics"), "utf8");
}

test("each alert reads a metric, and labels, that a run writes", async () => {
  const metrics = await realMetrics();
  expect(rules).not.toEqual([]);
  for (const { alert, expr, annotations } of rules) {
    const [name] = namesIn(expr);
    expect(namesIn(metrics), alert).toEqual(expect.arrayContaining([name, ...namesIn(expr)]));
    expect(metrics, alert).toContain(`${name}${/\{sync="\w+"/.exec(expr)[0]}`);
    for (const [label] of `${expr} ${annotations.summary}`.matchAll(/(?<=\$labels\.|without \()\w+/g)) {
      expect(metrics, alert).toMatch(new RegExp(`^${name}\\{.*\\b${label}="`, "m"));
    }
  }
});

test("the docs list exactly the metrics that a run writes", async () => {
  expect(namesIn(readFileSync(join(ROOT, "docs/operations.md"), "utf8"))).toEqual(namesIn(await realMetrics()));
});
