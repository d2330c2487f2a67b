import { readFileSync } from "node:fs";
import { join } from "node:path";
import { runInNewContext } from "node:vm";
import { type Document, MongoClient } from "mongodb";
import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { folder, ROOT, run } from "../support/cli.js";
import { mariadbd, startMariadb } from "../support/mariadb.js";
import { mongod, startMongod } from "../support/mongod.js";
import { osoStandIn } from "../support/oso-stand-in.js";
import { startPostgres } from "../support/postgres.js";

const TABLE = `
  create table org_role (user_id text, role text, org_id text, note text);
  insert into org_role values ('ida', 'admin', 'acme', 'not for factsync')`;
const SYNCED = { code: 0, held: ["has_role(User:ida, String:admin, Org:acme)"] };

/** The code blocks that docs/operations.md shows under a heading. */
function documented(heading: string): string[] {
  const sections = readFileSync(join(ROOT, "docs/operations.md"), "utf8").split(/^#+ /m);
  return sections.find((section) => section.startsWith(heading))?.match(/(?<=```(?:sql|js)\n)[^`]+/g) ?? [];
}

function reconcileAsFactsync(scheme: string, port: number, columns = "user_id, role, org_id") {
  return reconcile(scheme, port, { query: `select ${columns} from org_role` });
}

async function reconcile(scheme: string, port: number, source: object) {
  const oso = await osoStandIn();
  const at = folder({
    "config.json": {
      facts: { "has_role(User:_, String:_, Org:_)": { db: "app", ...source } },
      dbs: { app: { connection_string: `${scheme}://factsync:change-me@127.0.0.1:${port}/app` } },
    },
  });
  const { code, err } = await run(["reconcile", "--perform-updates", at("config.json")], oso.env);
  return { code, err, held: oso.held() };
}

test("the documented PostgreSQL role is enough, where PUBLIC may do nothing", async () => {
  const [createRole = "", bypassRowSecurity = ""] = documented("PostgreSQL");
  const server = await startPostgres();
  onTestFinished(() => server.stop());
  await server.sql("create database app");
  const app = new pg.Client({ host: "127.0.0.1", port: server.port, user: "postgres", database: "app", ssl: false });
  await app.connect();
  onTestFinished(() => app.end());
  await app.query(`${TABLE}; revoke all on database app from public; revoke all on schema public from public`);

  await app.query(createRole);
  expect(await reconcileAsFactsync("postgres", server.port)).toMatchObject(SYNCED);
  expect((await reconcileAsFactsync("postgres", server.port, "user_id, role, note")).err).toMatch("permission denied");

  await app.query("alter table org_role enable row level security");
  expect(await reconcileAsFactsync("postgres", server.port)).toMatchObject({ code: 1, held: [] });
  await app.query(bypassRowSecurity);
  expect(await reconcileAsFactsync("postgres", server.port)).toMatchObject(SYNCED);
});

test.skipIf(!mariadbd)("the documented MySQL user is enough", async () => {
  const [createUser] = documented("MySQL");
  const server = await startMariadb();
  onTestFinished(() => server.stop());
  await server.sql(`${TABLE}; ${createUser}`);

  expect(await reconcileAsFactsync("mysql", server.port)).toMatchObject(SYNCED);
  expect((await reconcileAsFactsync("mysql", server.port, "user_id, role, note")).err).toMatch("denied");
});

test.runIf(mongod)("the documented MongoDB user is enough", async () => {
  const server = await startMongod("standalone", "--auth");
  onTestFinished(() => server.stop());
  await server.client.db("admin").command({ createUser: "root", pwd: "root", roles: ["root"] });
  const root = new MongoClient(server.url, { auth: { username: "root", password: "root" }, authSource: "admin" });
  onTestFinished(() => root.close());
  const app = root.db();
  for (const name of ["repos", "secrets"]) await app.collection(name).insertOne({ a: "ida", b: "admin", c: "acme" });

  // The shell's helpers, as the commands that they send.
  const commands: Document[] = [];
  const helpers = {
    createRole: ({ role, ...rest }: Document) => commands.push({ createRole: role, ...rest }),
    createUser: ({ user, ...rest }: Document) => commands.push({ createUser: user, ...rest }),
  };
  runInNewContext(documented("MongoDB")[0] ?? "", {
    db: { getSiblingDB: () => helpers },
    passwordPrompt: () => "change-me",
  });
  for (const command of commands) await app.command(command);

  const fields = ["a", "b", "c"].map((name) => ({ name }));
  const from = (collection: string) => reconcile("mongodb", server.port, { collection, fields, query: { find: {} } });
  expect(await from("repos")).toMatchObject(SYNCED);
  expect((await from("secrets")).err).toMatch('no collection "secrets" that this user can read');

  await app.dropCollection("repos");
  await app.createCollection("repos", { viewOn: "gone", pipeline: [] });
  expect((await from("repos")).err).toMatch("allow this user listCollections");
  const privileges = [{ resource: { db: "app", collection: "" }, actions: ["listCollections"] }];
  await app.command({ grantPrivilegesToRole: "factsync", privileges });
  expect((await from("repos")).err).toMatch('no collection "gone"');
});
