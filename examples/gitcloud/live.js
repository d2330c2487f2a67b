// `npm run demo:watch`: starts PostgreSQL, `serve` and `watch`, deletes a row, and times the revocation.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Oso } from "oso-cloud";
import { startPostgres } from "../../scripts/servers.js";

const BIN = join(import.meta.dirname, "../../bin/factsync.js");
const folder = mkdtempSync(join(tmpdir(), "factsync-demo-"));
const postgres = await startPostgres({ settings: { wal_level: "logical" } });
const env = { PATH: process.env.PATH, DATABASE_URL: postgres.url, OSO_AUTH: "demo", OSO_URL: "http://127.0.0.1:1" };
const options = { cwd: import.meta.dirname, env };
const running = [];

/** Runs a command to its end, and gives what it printed. */
function factsync(...args) {
  return execFileSync(process.execPath, [BIN, ...args], { ...options, encoding: "utf8", stdio: "pipe" });
}

/** Starts a command, and gives the first match of `ready` in its log. */
function background(args, ready) {
  const child = spawn(process.execPath, [BIN, ...args], { ...options, stdio: ["ignore", "ignore", "pipe"] });
  running.push({ child, ended: once(child, "close") });
  let log = "";
  return new Promise((resolve, reject) => {
    child.once("close", () => reject(new Error(`factsync ${args[0]} ended:\n${log}`)));
    child.stderr.on("data", (text) => {
      log += text;
      if (ready.test(log)) resolve(ready.exec(log)[0]);
    });
  });
}

try {
  await postgres.sql(readFileSync(join(import.meta.dirname, "schema.sql"), "utf8"));
  await postgres.sql(factsync("watch", "--setup", "postgres.yaml"));
  env.OSO_URL = await background(["serve", "--store", join(folder, "facts.db"), "--port", "0"], /http:\S+(?=\s)/);
  factsync("policy", "policy.polar");
  console.log("$ factsync watch --perform-updates postgres.yaml &");
  console.log(await background(["watch", "--perform-updates", "postgres.yaml"], /Watching [^:]*(?=:)/));

  const oso = new Oso(env.OSO_URL, env.OSO_AUTH);
  const isAllowed = () => oso.authorize({ type: "User", id: "lee" }, "read", { type: "Repository", id: "anvil" });
  console.log(`\nMay lee read anvil? ${(await isAllowed()) ? "Allowed" : "Denied"}`);

  const statement = "delete from repository_roles where user_id = 'lee';";
  console.log(`gitcloud=# ${statement}`);
  const started = performance.now();
  await postgres.sql(statement);
  while (await isAllowed()) if (performance.now() - started > 30_000) throw new Error("lee is still allowed");
  console.log(`May lee read anvil? Denied, ${Math.round(performance.now() - started)} ms after the delete was sent`);
} finally {
  for (const { child, ended } of running.toReversed()) {
    child.kill();
    await ended;
  }
  await postgres.stop();
  rmSync(folder, { recursive: true, force: true });
}
