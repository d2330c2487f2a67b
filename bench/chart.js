// Draws the README's chart from the figures of one run of the benchmark.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { whole } from "./sync/measure.js";

const FILE = join(import.meta.dirname, "../docs/figures.svg");
// Each has enough contrast on white and on near-black, so the picture needs no second theme.
const [INK, OURS, OTHER] = ["#767e89", "#2f81f7", "#8b949e"];
const [WIDTH, LABELS, BARS, ROW, GAP] = [760, 235, 430, 26, 20];

/** `figures` maps a row's name to its measurement. Returns the file's path, or nothing if a figure is missing. */
export function drawChart(figures) {
  const names = ["1M: the script", "1M: factsync, PostgreSQL", "10M: factsync, PostgreSQL"];
  const [script, million, tenMillion] = names.map((name) => figures.get(name));
  const [streamed, polled] = ["watch: 100 revocations a second", "watch: polled every 5 s"].map((name) =>
    figures.get(name),
  );
  if (![script, million, tenMillion, streamed, polled].every(Boolean)) return undefined;

  const runs = [
    ["A script with Oso's SDK, 1M facts", script, OTHER],
    ["factsync, 1M facts", million, OURS],
    ["factsync, 10M facts", tenMillion, OURS],
  ];
  const panels = [
    [
      "Time to compare PostgreSQL with the store",
      runs.map(([label, { seconds }, colour]) => [label, seconds, `${seconds.toFixed(1)} s`, colour]),
    ],
    ["Peak memory", runs.map(([label, { memory }, colour]) => [label, memory, `${whole(memory / 1e6)} MB`, colour])],
    [
      "From a revocation in the database to the store, median",
      [
        ["watch, polled every 5 s", polled],
        ["watch, streamed", streamed],
      ].map(([label, { p50 }]) => [label, p50, `${whole(p50)} ms`, OURS]),
    ],
  ];

  const shapes = [];
  let y = 0;
  for (const [title, bars] of panels) {
    shapes.push(`<text x="0" y="${y + 16}" font-weight="600">${title}</text>`);
    y += ROW;
    const longest = Math.max(...bars.map(([, value]) => value));
    for (const [label, value, text, colour] of bars) {
      const width = Math.max(2, Math.round((value / longest) * BARS));
      shapes.push(
        `<text x="${LABELS - 10}" y="${y + 14}" text-anchor="end">${label}</text>`,
        `<rect x="${LABELS}" y="${y}" width="${width}" height="18" rx="2" fill="${colour}"/>`,
        `<text x="${LABELS + width + 8}" y="${y + 14}">${text}</text>`,
      );
      y += ROW;
    }
    y += GAP;
  }
  const style = `font-family="system-ui, sans-serif" font-size="13" fill="${INK}"`;
  const size = `width="${WIDTH}" height="${y - GAP}" viewBox="0 0 ${WIDTH} ${y - GAP}"`;
  writeFileSync(
    FILE,
    `<svg xmlns="http://www.w3.org/2000/svg" role="img" ${size} ${style}>\n<title>factsync's headline figures</title>\n${shapes.join("\n")}\n</svg>\n`,
  );
  return FILE;
}
