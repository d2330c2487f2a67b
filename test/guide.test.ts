import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { BIN, folder, ROOT } from "./support/cli.js";
import { findProgram } from "./support/daemon.js";
import { startPostgres } from "./support/postgres.js";

const GUIDE = join(ROOT, "docs/guide.md");
const canRun =
  process.platform === "linux" && findProgram("psql", "postgresql-client") && findProgram("script", "bsdutils");
const withoutTimes = (text: string) => text.replace(/\b\d+(\.\d)? s\b/g, "N s");

/** What a terminal shows of a command. One that watches gets a Ctrl-C once it has started. */
async function onTerminal(command: string, env: object, cwd: string) {
  const child = spawn("script", ["-qec", command, "/dev/null"], {
    env: { ...env, TERM: "dumb", SHELL: "/bin/bash" },
    cwd,
  });
  let shown = "";
  child.stdout.setEncoding("utf8").on("data", (text) => {
    shown += text;
    if (/^Watching .*\r\n$/m.test(shown) && !child.stdin.writableEnded) child.stdin.end("\x03");
  });
  await once(child, "close");
  return shown.replaceAll("\r\n", "\n");
}

// UPDATE_GUIDE=1 writes the output into the page.
test.runIf(canRun)("the guide's commands print what it says", { timeout: 180_000 }, async () => {
  const pg = await startPostgres({ settings: { wal_level: "logical" } });
  onTestFinished(() => pg.stop());
  const at = folder();
  symlinkSync(BIN, at("factsync"));
  const env = { PATH: `${at()}:${process.env.PATH}`, DATABASE_URL: pg.url, OSO_URL: "http://127.0.0.1:1" };

  const guide = readFileSync(GUIDE, "utf8");
  let actual = guide;
  for (const [, language, body] of guide.matchAll(/^```(\w+)\n(.*?)^```$/gms)) {
    const [, name] = /^(?:#|--) (\S+)\n/.exec(body) ?? [];
    if (name !== undefined) writeFileSync(at(name), body);
    if (language !== "console") continue;
    let session = "";
    for (const [line, command] of body.matchAll(/^\$ (.*)\n/gm))
      session += line + (await onTerminal(command, env, at()));
    actual = actual.replace(body, () => session);
  }
  if (process.env.UPDATE_GUIDE) writeFileSync(GUIDE, actual);
  expect(withoutTimes(actual)).toBe(withoutTimes(guide));
  expect(guide).toMatch(/^Allowed\n.*^Denied\n/ms);
});
