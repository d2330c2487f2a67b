// Pages through the repositories that a user may read. PostgreSQL filters, sorts and pages; nothing is synced.
//   DATABASE_URL=postgresql://localhost/gitcloud node repositories.js jo
import { readFile } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import { loadConfig, loadPolicy, sqlFilter } from "factsync";
import pg from "pg";

const PAGE_SIZE = 2;

const file = (name) => fileURLToPath(new URL(name, import.meta.url));
const policy = loadPolicy(await readFile(file("policy.polar"), "utf8"));
const config = await loadConfig(file("postgres.yaml"));

const actor = { type: "User", id: process.argv[2] ?? "jo" };
const mayRead = sqlFilter(policy, config, { actor, action: "read", type: "Repository", column: "repositories.id" });

const db = new pg.Client(process.env.DATABASE_URL);
await db.connect();
try {
  // The filter has no parameters, so it leaves $1 and $2 to us.
  const sql = `select id from repositories where ${mayRead} and id > $1 order by id limit $2`;
  for (let page = 1, last = ""; ; page++) {
    const { rows } = await db.query(sql, [last, PAGE_SIZE]);
    if (rows.length === 0) break;
    console.log(`Page ${page}: ${rows.map(({ id }) => id).join(", ")}`);
    last = rows.at(-1).id;
  }
} finally {
  await db.end();
}
