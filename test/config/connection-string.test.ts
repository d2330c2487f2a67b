// biome-ignore-all lint/suspicious/noTemplateCurlyInString: this is the config's own syntax
import fc from "fast-check";
import { expect, test } from "vitest";
import { expand } from "../../src/config/connection-string.js";
import { checkConfig } from "../../src/config/load.js";
import { parseConnectionString } from "../../src/sources/connection-string.js";
import { Secrets } from "../../src/sources/secrets.js";
import { load, problems, scratchFile } from "./support.js";

const using = (written: string): string => `facts:
  p(User:_): {db: app, query: select 1}
dbs:
  app: {connection_string: ${JSON.stringify(written)}}
`;

async function sourceOf(written: string, env: Record<string, string> = {}) {
  const source = (await load(using(written), env)).entries[0]?.source;
  return { kind: source?.kind, db: source && "dbs" in source ? source.dbs[0] : undefined };
}

test("a URL may be folded at its ? and &", async () => {
  const folded = "postgres://h/d\n    ?options=-c\n    a=b&\n    schema=t\n    &ssl=1";
  const config = await load(using("URL").replace('"URL"', `"${folded}"`));
  expect(config.entries[0]?.source).toMatchObject({
    dbs: [{ connectionString: "postgres://h/d?options=-c a=b&schema=t&ssl=1" }],
  });
});

test.each([
  ["mysql2://h/d", "mysql"],
  ["mysql+pymysql://h/d", "mysql"],
  ["jdbc:mariadb://h/d", "mysql"],
  ["postgresql+asyncpg://h/d", "postgres"],
  ["jdbc:postgresql://h/d", "postgres"],
  ["postgis://h/d", "postgres"],
])("%s is %s", async (written, kind) => {
  expect(await sourceOf(written)).toMatchObject({ kind });
});

test.each([
  ["$V", '"mysql://h/d"\n', "mysql://h/d"],
  ["'mysql://h/d'", "", "mysql://h/d"],
  ["${V}?ssl=1", "'mysql://u:a%40b@h/d'\n", "mysql://u:a%40b@h/d?ssl=1"],
  ["mysql://u:p@${V}/d", "h:3307", "mysql://u:p@h:3307/d"],
  ["mysql://h/d?${V}", "ssl=1&user=u", "mysql://h/d?ssl=1&user=u"],
  ["mysql://u:${V}@h/d", "${V}/@\n", "mysql://u:%24%7BV%7D%2F%40@h/d"],
  ["host=h password='x'", "", "host=h password='x'"],
  ["host=h\n dbname=d", "", "host=h\n dbname=d"],
])("%j with V=%j is %j", async (written, V, connectionString) => {
  expect((await sourceOf(written, { V })).db).toMatchObject({ connectionString });
});

test.each([
  "postgres://${U}:${V}@h/d?sslmode=require",
  "postgres://h/d?user=${U}&password=${V}&sslmode=require",
  "host=h dbname=d user=${U} password=${V} sslmode=require",
  "host=h dbname=d user='${U}' password = '${V}' sslmode=require",
])("any user and password come through %s whole", (written) => {
  const value = fc.string({ unit: fc.constantFrom(..."a:/?#@&=%+'\"\\ $;é😀"), minLength: 1 });
  const property = fc.property(value, value, (U, V) => {
    const expanded = expand(written, { U, V });
    const found = "text" in expanded ? Object.fromEntries(parseConnectionString(expanded.text)) : expanded;
    expect(found).toEqual({ host: "h", dbname: "d", user: U, password: V, sslmode: "require" });
  });
  fc.assert(property, { seed: 1 });
});

test.each([
  ["postgres://u:hunter2@${UNSET}/d", "the environment variable UNSET is not set"],
  ["postgres://u:hunter2@h/d?schema=${EMPTY}", "the environment variable EMPTY is empty"],
  ["postgres://u:${P:-hunter2}@h/d", "${P} takes no default or other operator; set the variable"],
  ["sqlserver://u:hunter2@h/d", 'unknown scheme "sqlserver"; the connection string must start with postgresql://'],
  ["mysql+srv://u:hunter2@h/d", 'unknown scheme "mysql+srv"'],
  ["postgres://u:hunter2@h/d\n?sslmode=require", "has a line break inside it"],
  ['"postgres://u:hunter2@h/d', "has a stray quote"],
])("%j is an error that does not quote it", async (written, message) => {
  const found = await problems(using(written), { EMPTY: "" });
  expect(found).toEqual([expect.stringContaining(message)]);
  expect(found[0]).not.toContain("hunter2");
});

test("checkConfig only warns of an unset variable inside the string", async () => {
  const { warnings } = await checkConfig(scratchFile("c.yaml", using("postgres://u:${P}@h/d")), { env: {} });
  expect(warnings).toEqual([expect.stringContaining("the environment variable P is not set")]);
});

test("a variable in the login, or named like a secret, is kept out of messages; a host is not", async () => {
  const env = { LOGIN: "ida:hunter2", HOST: "db.internal", API_TOKEN: "t0k/en" };
  const { db } = await sourceOf("postgres://${LOGIN}@${HOST}/d?options=-capp.t=${API_TOKEN}", env);
  const secrets = new Secrets(db?.connectionString ?? "", db?.secrets);
  expect(secrets.hide("ida:hunter2 at db.internal sent t0k/en")).toBe("*** at db.internal sent ***");
});
