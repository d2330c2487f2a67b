import { Binary, DBRef, Decimal128, type Document, Long, ObjectId, Timestamp, UUID } from "mongodb";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import type { MongoSource } from "../../src/config/config.js";
import { startMongo, type TestMongo } from "../support/mongo.js";
import { mongod } from "../support/mongod.js";
import { afterFirstChunk, database, type Row, read, request, results } from "./reading.js";

const OID = "65e1c3a0b2d4f6a8c0e2f4a6";
const DASHED = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11";

let server: TestMongo;
let made = 0;
beforeAll(async () => {
  server = await startMongo();
});
afterAll(() => server.stop());

/** Reads fields of the documents, whose `_id`s are 1, 2, … A name that ends in `[]` has `is_array`. */
async function rows(
  documents: Document[],
  names: string[],
  query: MongoSource["query"] = { find: {} },
): Promise<Row[] | string | undefined> {
  const collection = `c${made++}`;
  await server.insert(
    collection,
    documents.map((document, i) => ({ _id: i + 1, ...document })),
  );
  const fields = names.map((name) => ({ name: name.replace("[]", ""), isArray: name.endsWith("[]") }));
  return read({ kind: "mongodb", dbs: [database(server.url)], collection, fields, query }, fields.length);
}

test.each([
  [new ObjectId(OID), OID],
  [Long.fromString("9007199254740993"), "9007199254740993"],
  [Long.fromString("-7"), "-7"],
  [7, "7"],
  [1.5, "1.5"],
  [Decimal128.fromString("1.10"), "1.10"],
  [Decimal128.fromString("1E-7"), "0.0000001"],
  [Decimal128.fromString("-1.50E-7"), "-0.000000150"],
  [Decimal128.fromString("1E+3"), "1000"],
  [Decimal128.fromString("1.25E+4"), "12500"],
  [Decimal128.fromString("0E+3"), "0"],
  [Decimal128.fromString("0E-8"), "0.00000000"],
  [new UUID(DASHED.toUpperCase()), DASHED],
  [new Date("2024-03-01T09:00:00+09:00"), "2024-03-01T00:00:00.000Z"],
  [true, "true"],
  [null, null],
])("%o is %s", async (v, id) => {
  expect(await rows([{ v }], ["v"])).toEqual([[id]]);
});

test.each([
  [new Binary(Buffer.alloc(16), 3), "v", "is a legacy UUID (subtype 3)"],
  [new Binary(Buffer.from("ab")), "v", "holds a value (Binary) that has no one spelling"],
  [new Timestamp({ t: 1, i: 1 }), "v", "holds a value (Timestamp) that has no one spelling"],
  [Decimal128.fromString("NaN"), "v", "is the decimal NaN"],
  [Decimal128.fromString("-Infinity"), "v", "is the decimal -Infinity"],
  [2 ** 60, "v", "is the double 1152921504606847000"],
  [{ id: 1 }, "v", "is a document"],
  [["a"], "v", "is an array; set is_array: true"],
  [[], "v", "is an array; set is_array: true"],
  [[{ id: 1 }], "v.id", "is an array; set is_array: true"],
  ["a", "v[]", "is not an array, but has is_array: true"],
  [[["a"]], "v[]", "holds arrays inside its array"],
  ["a", "v.id", "cannot be reached: v holds no document"],
  [["a"], "v.id[]", "cannot be reached: v holds no document"],
])("%o read as %s fails, naming the field and the document", async (v, name, problem) => {
  const place = `db app: field "${name.replace("[]", "")}" of the document with _id 2`;
  expect(await rows([{}, { v }], [name])).toContain(`${place} ${problem}`);
});

test("a dotted path reaches into documents, arrays and references", async () => {
  const document = { owner: { id: "ida", org: "acme" }, tags: ["a", "b"], repo: new DBRef("repos", new ObjectId(OID)) };
  const names = ["owner.id", "owner.org", "tags.1", "repo.$id", "owner.constructor"];
  expect(await rows([document], names)).toEqual([["ida", "acme", "b", OID, null]]);
});

test("an array gives a row an element: none if it is empty, and a NULL if it is missing", async () => {
  const documents = [{ members: [{ id: "ida" }, { id: "jo" }, {}] }, { members: [] }, {}];
  expect(await rows(documents, ["members.id[]", "_id"])).toEqual([
    ["ida", "1"],
    ["jo", "1"],
    [null, "1"],
    [null, "3"],
  ]);
});

test("arrays along a path are flattened", async () => {
  const document = { teams: [{ ids: ["a", "b"] }, { ids: [] }, { ids: ["c"] }] };
  expect(await rows([document], ["teams.ids[]"])).toEqual([["a"], ["b"], ["c"]]);
});

const BIG = [Long.fromString("9007199254740992"), Long.fromString("9007199254740993")];
const DATES = [new Date(0), new Date("2024-03-01T00:00:00Z")];

test.each([
  [{ $oid: OID }, [OID, new ObjectId(OID)]],
  [{ $numberLong: "9007199254740993" }, BIG],
  [{ $numberLong: 9007199254740993n }, BIG],
  [9007199254740993n, BIG],
  [{ $in: [9007199254740993n] }, BIG],
  [7n, [6, 7]],
  [{ $numberInt: "7" }, [6, 7]],
  [{ $numberDecimal: "1.10" }, [Decimal128.fromString("1.2"), Decimal128.fromString("1.10")]],
  [{ $date: "2024-03-01T09:00:00+09:00" }, DATES],
  [{ $date: { $numberLong: "1709251200000" } }, DATES],
  [{ $gte: { $date: "2024-03-01" } }, DATES],
  [{ $uuid: DASHED }, [DASHED, new UUID(DASHED)]],
  [{ $regex: "^B", $options: "i" }, ["ab", "ba"]],
])("the filter %o matches exactly", async (v, values) => {
  const documents = values.map((value) => ({ v: value }));
  expect(await rows(documents, ["_id"], { find: { v } })).toEqual([["2"]]);
  expect(await rows(documents, ["_id"], { aggregate: [{ $match: { v } }] })).toEqual([["2"]]);
});

test.each([
  [{ $oid: "abc" }, '"abc" is not a $oid'],
  [{ $oid: null }, "null is not a $oid"],
  [{ $numberLong: "12ab" }, "must be a whole number that fits 64 bits"],
  [2n ** 63n, "must be a whole number that fits 64 bits"],
  [{ $date: "yesterday" }, "write it as 2024-03-01"],
  [{ $date: "2024-02-30" }, "write it as 2024-03-01"],
  [{ $date: "2024-03-01T12:00:00" }, "write it as 2024-03-01"],
  [{ $oid: OID, $ne: 1n }, "$oid must stand alone"],
  [{ $nosuch: 1n }, "$nosuch"],
])("the filter %o fails instead of matching something else", async (v, message) => {
  expect(await rows([{ v: 1 }], ["_id"], { find: { v } })).toContain(message);
});

test("a pipeline may unwind and join, but not with a collection that does not exist", async () => {
  await server.insert("teams", [{ _id: "ops", org: "acme" }]);
  const joining = (from: string): MongoSource["query"] => ({
    aggregate: [{ $lookup: { from, localField: "team", foreignField: "_id", as: "teams" } }, { $unwind: "$teams" }],
  });
  expect(await rows([{ team: "ops" }], ["_id", "teams.org"], joining("teams"))).toEqual([["1", "acme"]]);
  expect(await rows([{ team: "ops" }], ["_id", "teams.org"], joining("taems"))).toMatch(
    /has no collection "taems" that this user can read; did you mean "teams"\?$/,
  );
});

describe.runIf(mongod)("on a real server", () => {
  const ALL = { find: {} };
  const fields = [{ name: "_id", isArray: false }];
  const ids = (collection: string, db = database(server.url), query: MongoSource["query"] = ALL): MongoSource => ({
    kind: "mongodb",
    dbs: [db],
    collection,
    fields,
    query,
  });
  const view = (name: string, viewOn: string, ...pipeline: Document[]): Promise<unknown> =>
    server.client.db().createCollection(name, { viewOn, pipeline });
  beforeAll(() => server.insert("first", [{ _id: "ida" }]));

  /** What a source gives if the change is made once, after the snapshot began and before the source's turn. */
  async function after(change: () => Promise<unknown>, source: MongoSource): Promise<unknown> {
    let changed: Promise<unknown> | undefined;
    const keep = afterFirstChunk(() => (changed ??= change()));
    return (await results(request(ids("first", source.dbs[0]), 1, keep), request(source)))[1];
  }

  test("a view is read, unless something behind it does not exist", async () => {
    await view("whole", "first");
    await view("hollow", "gone");
    await view("outer", "whole", { $unionWith: "hollow" });
    expect(await read(ids("whole"))).toEqual([["ida"]]);
    expect(await read(ids("outer"))).toMatch('has no collection "gone", which the view "hollow" reads');
  });

  test("a view that is pointed at a newer collection during the read is read again", async () => {
    await view("moving", "first");
    async function move(): Promise<void> {
      await server.insert("newer", [{ _id: "jo" }]);
      await server.client.db().command({ collMod: "moving", viewOn: "newer", pipeline: [] });
    }
    expect(await after(move, ids("moving"))).toEqual([["jo"]]);
  });

  test.each([
    ["read", "doomed", ALL],
    ["joined", "first", { aggregate: [{ $unionWith: "doomed" }] }],
  ])("without a snapshot, a collection that goes before it is %s is not an empty one", async (_, name, query) => {
    await server.insert("doomed", [{ _id: "jo" }]);
    const source = ids(name, database(`${server.url}&readConcernLevel=majority`), query);
    expect(await after(() => server.client.db().dropCollection("doomed"), source)).toMatch('no collection "doomed"');
  });
});
