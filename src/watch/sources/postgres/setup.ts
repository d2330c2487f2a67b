import pg from "pg";
import type { Database, Entry } from "../../../config/config.js";
import { printable, printFact } from "../../../facts/print.js";
import type { Warn } from "../../../sources/driver.js";
import { Catalog } from "./catalog/catalog.js";
import { retryWhileLocked } from "./connection/lock-retry.js";
import { askServer, isTooOld, obstaclesOf, publicationOf } from "./connection/server.js";
import { SessionGroup } from "./connection/session-group.js";
import { planEntry, whyFiltered } from "./narrowing/plan.js";

const INSTRUCTIONS = [
  "-- Run this as the owner of the tables, who also needs CREATE on the database.",
  "-- With psql, use: psql -v ON_ERROR_STOP=1 -f <this file>",
  "-- Each table must then keep its primary key, or updates and deletes on it fail.",
].join("\n");

/**
 * The SQL that lets one db be streamed, with each fact type's mode as a comment. It is safe to run twice, and names only
 * tables that can be published without making a write fail.
 */
export async function setupSql(
  db: Database,
  entries: readonly Entry[],
  warn: Warn,
  signal: AbortSignal,
): Promise<string> {
  const group = new SessionGroup(db, warn, signal);
  return group.labelled(() => script(group, entries)).finally(() => group.close());
}

async function script(group: SessionGroup, entries: readonly Entry[]): Promise<string> {
  const session = await group.open();
  const server = await askServer(session);
  const obstacles = obstaclesOf(server, session);
  const comments = [`db ${group.db.name}`, ...obstacles.map((obstacle) => `Everything is polled while ${obstacle}`)];
  const tables = new Set<string>();

  if (!isTooOld(server)) {
    await session.begin();
    const catalog = new Catalog(session);
    for (const entry of entries) {
      const plan = await retryWhileLocked(() => planEntry(entry, catalog), group.signal);
      const reason = typeof plan === "string" ? plan : whyFiltered(plan.tables);
      const streamed = obstacles.length > 0 ? "polled until the above is mended, then streamed" : "streamed";
      comments.push(`${printFact(entry.factType)}: ${reason === undefined ? streamed : `polled, since ${reason}`}`);
      if (reason !== undefined || typeof plan === "string") continue;
      for (const { toPublish } of plan.tables) for (const name of toPublish) tables.add(name);
    }
    await session.end();
  }

  const lines = comments.map((comment) => `-- ${printable(group.hideSecrets(comment))}`);
  const publication = publicationOf(group.db);
  const sql = tables.size > 0 ? publishing(publication, [...tables].sort()) : "-- There is nothing to publish.";
  return `${[...lines, sql].join("\n")}\n`;
}

/** `only` keeps out a child table that is added later, which inherits no key. */
function publishing(name: string, tables: readonly string[]): string {
  const publication = pg.escapeIdentifier(name);
  const literal = pg.escapeLiteral(name);
  const additions = tables.map(
    (table) =>
      `  begin alter publication ${publication} add table only ${table};\n` +
      "  exception when duplicate_object then null; end;\n",
  );
  const body =
    "begin\n" +
    `  if not exists (select from pg_publication where pubname = ${literal}) then\n` +
    `    create publication ${publication};\n` +
    `  elsif (select puballtables from pg_publication where pubname = ${literal}) then\n` +
    "    return;\n" +
    "  end if;\n" +
    `${additions.join("")}end`;
  let quote = "$$";
  while (body.includes(quote)) quote = `$_${quote.slice(1)}`;
  return `${INSTRUCTIONS}\ndo ${quote}\n${body}\n${quote};`;
}
