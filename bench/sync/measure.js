import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";

export const FACTSYNC = join(import.meta.dirname, "../../bin/factsync.js");
export const whole = (value) => Math.round(value).toLocaleString("en-US");

/** Runs a Node program `times` times. Gives the median time, the highest peaks and the last output. */
export async function measure(servers, args, times = 5) {
  const runs = [];
  for (let i = 0; i < times; i++) runs.push(await runOnce(servers, args));
  const highest = (key) => Math.max(...runs.map((run) => run[key]));
  const { seconds } = runs.toSorted((a, b) => a.seconds - b.seconds)[times >> 1];
  return { seconds, memory: highest("memory"), disk: highest("disk"), out: runs.at(-1).out };
}

/** Every row reported so far, by name. */
export const figures = new Map();

export function report(name, measured, note = "") {
  const { seconds, memory, disk = 0 } = measured;
  figures.set(name, measured);
  const megabytes = (bytes) => (bytes < 1e6 ? "" : `${whole(bytes / 1e6)} MB`);
  const time = seconds === undefined ? "" : `${seconds.toFixed(seconds < 10 ? 2 : 1)} s`;
  console.log(`| ${[name, time, megabytes(memory), megabytes(disk), note].join(" | ")} |`);
}

/** The adds and the removes in factsync's JSON, whether it lists or counts them. */
export function countsIn({ out }) {
  const total = (op) =>
    JSON.parse(out).fact_types.reduce((sum, item) => sum + (item[op]?.length ?? item[`${op}_count`]), 0);
  return [total("add"), total("remove")];
}

async function runOnce({ folder, env }, args) {
  const temp = join(folder, "tmp");
  mkdirSync(temp, { recursive: true });
  let disk = 0;
  const sampler = setInterval(() => {
    disk = Math.max(disk, sizeOf(temp));
  }, 100);
  const start = performance.now();
  const child = spawn(process.execPath, ["--require", join(import.meta.dirname, "peak.cjs"), ...args], {
    cwd: folder,
    env: { ...env, TMPDIR: temp },
    stdio: ["ignore", "pipe", "pipe", "pipe"],
  });
  const [[code], out, err, peak] = await Promise.all([
    once(child, "close"),
    ...child.stdio.slice(1).map((pipe) => text(pipe)),
  ]);
  const seconds = (performance.now() - start) / 1000;
  clearInterval(sampler);
  if (code !== 0) throw new Error(`${args.join(" ")} exited with ${code}:\n${err}`);
  return { seconds, memory: Number(peak) * 1024, disk, out };
}

export function sizeOf(folder) {
  try {
    return readdirSync(folder, { recursive: true }).reduce((sum, name) => sum + statSync(join(folder, name)).size, 0);
  } catch {
    // A file went while we were counting. The next sample will do.
    return 0;
  }
}
