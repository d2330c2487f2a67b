import { tmpdir } from "node:os";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import type { Entry, Source } from "../../src/config/config.js";
import { type Reader, readSourceRows } from "../../src/desired/read.js";
import { mapRows } from "../../src/diff/row-set.js";
import { withWorkspace } from "../../src/diff/workspace.js";
import { parseFactType } from "../../src/facts/parse.js";
import { mariadbd, startMariadb, type TestMariadb } from "../support/mariadb.js";
import { startMongo, type TestMongo } from "../support/mongo.js";
import { MongoStandIn } from "../support/mongo-stand-in.js";
import { NOT_UTF8 } from "../support/mongo-wire.js";
import { startPostgres, type TestPostgres } from "../support/postgres.js";
import { database, sql } from "./reading.js";

const SKIPPING = { skipping: { hadRows: () => false } };
const HAD_ROWS = { skipping: { hadRows: () => true } };

/** Reads a source of two columns as a run does. A row's cells are joined by a space. */
function read(source: Source, options: Partial<Reader> = SKIPPING, keys: Partial<Entry> = {}) {
  const entry = { factType: parseFactType("f(Org:_, User:_)"), source, place: "", ...keys };
  return withWorkspace(tmpdir(), async (workspace) => {
    const warnings: string[] = [];
    const warn = (message: string) => void warnings.push(message);
    const reader = { workspace, signal: new AbortController().signal, warn, ...options };
    const set = (await readSourceRows(reader, [entry])).get(entry);
    if (set instanceof Error) return { error: set.message };
    const rows: string[] = [];
    await mapRows(workspace, set, (row) => void rows.push(row.replace("\t", " ")));
    return { rows: rows.sort(), skipped: set.skipped, warnings };
  });
}

function skipping(rows: string[], skipped: number, reason: RegExp) {
  return { rows, skipped: { rows: skipped, reason: expect.stringMatching(reason) } };
}

describe("MongoDB", () => {
  let server: TestMongo;
  let made = 0;
  beforeAll(async () => {
    server = await startMongo();
  });
  afterAll(() => server.stop());

  function source(url: string, collection: string, name: string, isArray: boolean): Source {
    const fields = [
      { name: "org", isArray: false },
      { name, isArray },
    ];
    return { kind: "mongodb", dbs: [database(url)], collection, fields, query: { find: {} } };
  }

  async function holding(values: unknown[], name = "u", isArray = false): Promise<Source> {
    const collection = `c${made++}`;
    const documents = values.map((u, i) => ({ _id: i + 1, org: "acme", u }));
    await server.insert(collection, documents);
    return source(server.url, collection, name, isArray);
  }

  test("a document whose value is no id is skipped and described, and the others are read", async () => {
    const found = await read(await holding(["ida", { a: 1 }, ["a", "b"], 1e300, Buffer.from("x"), "jo"]));
    const reason = /^db app: field "u" of the document with _id 2 is a document.* _id 3 is an array.* _id 4 [^;]*$/;
    expect(found).toMatchObject(skipping(["acme ida", "acme jo"], 4, reason));
  });

  test.each([{}, { ...HAD_ROWS, strict: true }])(
    "such a document fails the read with the options %j",
    async (options) => {
      expect(await read(await holding(["ida", { a: 1 }, []]), options)).toEqual({
        error: 'db app: field "u" of the document with _id 2 is a document; name a field inside it, with a dot',
      });
    },
  );

  test("a source of only bad documents fails unless it has had good ones", async () => {
    const allBad = await holding([{ a: 1 }]);
    expect(await read(allBad)).toEqual({ error: expect.stringContaining("is a document") });
    expect(await read(allBad, HAD_ROWS)).toMatchObject(skipping([], 1, /is a document/));
  });

  test("a bad element of an array costs only its own row", async () => {
    const plain = await holding([["ida", { a: 1 }, ["x"], "jo"], "bo"], "u", true);
    expect(await read(plain)).toMatchObject(
      skipping(["acme ida", "acme jo"], 3, /a document.*arrays inside.*not an array/),
    );
    const nested = await holding([[{ id: "ida" }, "bo", { id: "jo" }]], "u.id", true);
    expect(await read(nested)).toMatchObject(skipping(["acme ida", "acme jo"], 1, /cannot be reached/));
  });

  test("a string that is not UTF-8 costs only its own document", async () => {
    // The driver cannot write such a string, so this takes the stand-in.
    const standIn = await MongoStandIn.start();
    onTestFinished(() => standIn.stop());
    const documents = ["ida", NOT_UTF8, "jo"].map((u) => ({ org: "acme", u }));
    standIn.insert("users", documents);
    const found = await read(source(standIn.url, "users", "u", false));
    expect(found).toMatchObject(skipping(["acme ida", "acme jo"], 1, /Invalid UTF-8/));
  });
});

describe.runIf(mariadbd)("MySQL", () => {
  let server: TestMariadb;
  beforeAll(async () => {
    server = await startMariadb();
  });
  afterAll(() => server.stop());

  async function holding(type: string, values: string[], query = "select 'acme' as org, u from one"): Promise<Source> {
    const rows = values.map((value) => `(${value})`).join(", ");
    await server.sql(`create or replace table one (u ${type}); insert into one values ${rows}`);
    return sql("mysql", server.url, query);
  }

  test.each([
    ["varbinary(9)", "x'FFFE'", /^db app: column "u" holds bytes that are not text \(0xfffe\)/],
    ["varchar(9) character set utf8mb3", "x'61EDA0BD'", /^db app: column "u" holds text that is not UTF-8/],
    ["varchar(9) character set ascii", "x'6181'", /^db app: column "u" .* in its character set \(0x6181\)/],
  ])("a %s of %s is skipped where rows are, and otherwise fails the read", async (type, value, reason) => {
    const source = await holding(type, ["'ida'", value, "'jo?'", value]);
    expect(await read(source)).toMatchObject(skipping(["acme ida", "acme jo?"], 2, reason));
    expect(await read(source, {})).toEqual({ error: expect.stringMatching(reason) });
  });

  test("a row with a substituted character is skipped when the query's columns have no names", async () => {
    const source = await holding(
      "varchar(9) character set ascii",
      ["'ida'", "x'81'"],
      "select 1 + 1, concat(u) from one",
    );
    expect(await read(source)).toMatchObject(skipping(["2 ida"], 1, /character set \(0x81\)/));
  });

  test("a column of several bits is a broken query, and fails the read", async () => {
    expect(await read(await holding("bit(8)", ["49"]), HAD_ROWS)).toEqual({
      error: expect.stringMatching(/several bits/),
    });
  });
});

describe("PostgreSQL", () => {
  let server: TestPostgres;
  beforeAll(async () => {
    server = await startPostgres();
  });
  afterAll(() => server.stop());

  const holding = (values: string) => sql("postgres", server.url, `select 'acme', unnest(array[${values}])`);

  test("a row of several megabytes is skipped where rows are, and otherwise fails the read", async () => {
    const source = holding("'ida', repeat('x', 5000000), 'jo'");
    expect(await read(source)).toMatchObject(skipping(["acme ida", "acme jo"], 1, /^db app: row 2 is/));
    expect(await read(source, {})).toEqual({ error: expect.stringMatching(/^db app: .*row 2/) });
  });

  test("an id that looks like a driver's line for a bad row is an ordinary id", async () => {
    const source = sql("postgres", server.url, String.raw`select '\!x', 'ida'`);
    expect(await read(source)).toEqual({ rows: [String.raw`\\!x ida`], warnings: [] });
  });

  test("blank rows of a fact type that denies are skipped, beside its invalid ones", async () => {
    const found = await read(holding("'ida', null, '', '*'"), SKIPPING, { denies: true });
    expect(found.warnings).toEqual([]);
    expect(found).toMatchObject(skipping(["acme ida"], 3, /not allowed as an id.* in 2 rows .*where … is not null/));
  });

  test.each([
    ["the fact type grants", SKIPPING, {}],
    ["no rows are skipped", {}, { denies: true }],
  ])("a blank row is only warned of if %s", async (_, options, keys) => {
    expect(await read(holding("'ida', null"), options, keys)).toEqual({
      rows: ["acme ida"],
      warnings: [expect.stringContaining("1 row with a NULL, missing or empty value made no fact")],
    });
  });
});
