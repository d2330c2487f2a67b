// Makes a fresh clone runnable: installs the dependencies if they are missing or stale, then builds.
import { execSync } from "node:child_process";
import { statSync } from "node:fs";

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const npm = (args) => execSync(`npm ${args}`, { stdio: ["ignore", process.stderr, process.stderr] });

process.chdir(`${import.meta.dirname}/..`);
const started = Date.now();
if (modified("node_modules/.package-lock.json") < modified("package-lock.json")) npm("ci --include=dev");
// An install builds too, unless npm is set to ignore scripts.
if (modified("dist/bundle") < started) npm("run --silent build");
