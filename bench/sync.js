// Whole processes, timed and weighed: factsync beside the floor and beside the script that a user would write.
//   npm run bench                      small, 1m, 10m, impact-1m, impact-10m, sql and watch
//   npm run bench -- 1m impact-50m     just these groups
// Of the watcher's groups, watch-revocations has only the delays of revocations, and watch-smoke tries those at a small
// size. If FACTSYNC_BENCH_RELEASE names an earlier release's built checkout, those rows measure it too, in turns.
import { mkdtempSync, rmSync } from "node:fs";
import { cpus, tmpdir } from "node:os";
import { join, relative } from "node:path";
import { drawChart } from "./chart.js";
import { sqlRuns } from "./sql.js";
import { impactRuns } from "./sync/impact.js";
import { largeRuns, millionRuns } from "./sync/large.js";
import { figures } from "./sync/measure.js";
import { withServers } from "./sync/servers.js";
import { smallRuns } from "./sync/small.js";
import { WATCH_GROUPS, watchRuns } from "./watch/runs.js";

const groups =
  process.argv.length > 2 ? process.argv.slice(2) : ["small", "1m", "10m", "impact-1m", "impact-10m", "sql", "watch"];
const named = ["small", "sql", ...Object.keys(WATCH_GROUPS)];
const unknown = groups.find((group) => !named.includes(group) && !/^(impact-)?[1-9]\d*m$/.test(group));
if (unknown)
  throw new Error(`unknown group ${unknown}: give ${named.join(", ")}, or millions of facts as in 10m or impact-10m`);

console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0].model}\n`);
console.log("| Run | Time | Peak memory | Peak temporary disk | Note |\n| --- | ---: | ---: | ---: | --- |");
for (const group of groups) {
  const folder = mkdtempSync(join(tmpdir(), "factsync-bench-"));
  try {
    if (group.startsWith("watch")) await watchRuns(folder, group);
    else
      await withServers(folder, (servers) => {
        if (group === "small") return smallRuns(servers);
        if (group === "sql") return sqlRuns(servers);
        const count = Number(/\d+/.exec(group)) * 1e6;
        if (group.startsWith("impact")) return impactRuns(servers, count);
        return group === "1m" ? millionRuns(servers) : largeRuns(servers, count);
      });
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

const chart = drawChart(figures);
if (chart !== undefined) console.log(`\nDrew ${relative(process.cwd(), chart)}.`);
