import pg from "pg";
import type { Database, Entry } from "../../config/config.js";
import { printable, printFact } from "../../facts/print.js";
import type { Warn } from "../../sources/driver.js";
import { Catalog } from "./catalog.js";
import { Link } from "./link.js";
import { planEntry, whyFiltered } from "./plan.js";
import { askServer, isTooOld, obstaclesOf, publicationOf } from "./server.js";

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
  const link = new Link(db, warn, signal);
  return link.labelled(() => script(link, entries)).finally(() => link.close());
}

async function script(link: Link, entries: readonly Entry[]): Promise<string> {
  const session = await link.open();
  const server = await askServer(session);
  const obstacles = obstaclesOf(server, session);
  const comments = [`db ${link.db.name}`, ...obstacles.map((obstacle) => `Everything is polled while ${obstacle}`)];
  const tables = new Set<string>();

  if (!isTooOld(server)) {
    await session.begin();
    const catalog = new Catalog(session);
    for (const entry of entries) {
      const plan = await planEntry(entry, catalog);
      const reason = typeof plan === "string" ? plan : whyFiltered(plan.tables);
      const streamed = obstacles.length > 0 ? "polled until the above is mended, then streamed" : "streamed";
      comments.push(`${printFact(entry.factType)}: ${reason === undefined ? streamed : `polled, since ${reason}`}`);
      if (reason !== undefined || typeof plan === "string") continue;
      for (const { toPublish } of plan.tables) for (const name of toPublish) tables.add(name);
    }
    await session.end();
  }

  const lines = comments.map((comment) => `-- ${printable(link.hide(comment))}`);
  const publication = publicationOf(link.db);
  return `${[...lines, tables.size > 0 ? publishing(publication, [...tables].sort()) : "-- There is nothing to publish."].join("\n")}\n`;
}

/** `only` keeps out a child table that is added later, which inherits no key. */
function publishing(name: string, tables: readonly string[]): string {
  const [publication, literal] = [pg.escapeIdentifier(name), pg.escapeLiteral(name)];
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
  return `-- Run this as the owner of the tables. Each must then keep its primary key, or updates and deletes on it fail.\ndo ${quote}\n${body}\n${quote};`;
}
