import { describe, expect, test } from "vitest";
import { facts, KEY, served } from "./support.js";

const many = (length: number, from = 0) => Array.from({ length }, (_, i) => facts(`p(A:${from + i})`)).flat();
const insertOf = (...args: unknown[]) => [{ inserts: [{ predicate: "p", args }] }];
const QUESTION = { actor_type: "User", actor_id: "ida", action: "read", resource_type: "Org", resource_id: "acme" };

test("everything but the health check needs the key", async () => {
  const { url } = await served();
  const statusWith = async (Authorization: string) =>
    (await fetch(`${url}/api/policy`, { headers: { Authorization } })).status;
  const wrong = ["", "Bearer", KEY, `Basic ${KEY}`, `Bearer ${KEY}x`, `Bearer ${KEY.slice(0, -1)}`];
  expect(await Promise.all(wrong.map(statusWith))).toEqual(wrong.map(() => 401));
  expect(await statusWith(`bearer ${KEY}`)).toBe(200);
  expect((await fetch(`${url}/api/clear_data`, { method: "POST" })).status).toBe(401);
  expect((await fetch(`${url}/api/healthcheck`)).status).toBe(200);
});

test("every reply has a request id, and every write a new offset", async () => {
  const { url, post } = await served();
  const refused = await fetch(`${url}/api/policy`, { headers: { "X-Request-ID": "mine-1" } });
  expect(refused.headers.get("X-Request-ID")).toBe("mine-1");
  const replies = [await post("/batch", []), await post("/policy", { src: "" }), await post("/clear_data")];
  for (const name of ["OsoOffset", "X-Request-ID"]) {
    expect(new Set(replies.flatMap(({ headers }) => headers.get(name) ?? [])).size).toBe(3);
  }
});

test("a bad request is told what is wrong with it", async () => {
  const { post, send, url, headers, log } = await served();
  const a = { type: "A", id: "1" };
  const cases: [path: string, body: unknown, message: string][] = [
    ["/batch", undefined, "the request's body is not JSON"],
    ["/batch", {}, "body: Invalid input: expected array"],
    ["/batch", [{ delete: [] }], 'body[0]: Unrecognized key: "delete"'],
    ["/batch", [{ inserts: many(1), deletes: many(1) }], "give inserts or deletes, not both"],
    ["/batch", insertOf(), "body[0].inserts[0].args: Too small"],
    ["/batch", insertOf(a, a, a, a, a, a), "body[0].inserts[0].args: Too big"],
    ["/batch", insertOf({ type: "A", id: null }), "args[0].id: Invalid input: expected string"],
    ["/batch", insertOf({ type: "A", id: "x".repeat(513) }), "is 513 bytes long (the limit is 512)"],
    ["/batch", insertOf({ type: "A", id: "\ud800" }), "is not valid Unicode"],
    ["/batch", insertOf({ type: "Integer", id: "007" }), 'the Integer "007" must be written "7"'],
    ["/bulk_delete", [{ predicate: "p", args: [{ type: "A", id: "" }] }], 'the id "" is empty'],
    ["/bulk_delete", [{ predicate: "p", args: [{ id: "1" }] }], "an id needs a type"],
    ["/authorize", { ...QUESTION, actor_id: "*" }, 'body.actor_id: the id "*" is not allowed'],
    ["/list", { ...QUESTION, page_size: 0 }, "body.page_size: Too small"],
    ["/evaluate_query", { predicate: ["p", ["x"]], constraints: {} }, 'the variable "x" has no type'],
  ];
  for (const [path, body, message] of cases) {
    expect(await post(path, body)).toMatchObject({ status: 400, body: { message: expect.stringContaining(message) } });
  }
  const latin1 = Buffer.from(JSON.stringify(insertOf({ type: "A", id: "é" })), "latin1");
  expect((await fetch(`${url}/api/batch`, { method: "POST", headers, body: latin1 })).status).toBe(400);
  expect(await send("GET", "/nope")).toMatchObject({
    status: 404,
    body: { message: "there is no endpoint GET /api/nope" },
  });
  expect(log).toEqual([]);
});

describe("Oso's limits", () => {
  test("1,000 entries a batch, and 100 context facts", async () => {
    const { post } = await served();
    expect((await post("/batch", [{ deletes: many(500) }, { inserts: many(500) }])).status).toBe(200);
    expect(await post("/batch", [{ deletes: many(500) }, { inserts: many(501) }])).toMatchObject({
      status: 413,
      body: { message: "the request has 1,001 entries; the limit is 1,000" },
    });
    expect((await post("/authorize", { ...QUESTION, context_facts: many(100) })).status).toBe(200);
    expect((await post("/authorize", { ...QUESTION, context_facts: many(101) })).status).toBe(413);
  });

  test.each(["declared", "chunked"])("the size of a request whose length is %s", async (kind) => {
    const { url, headers } = await served();
    const statusAt = async (path: string, json: string, bytes: number) => {
      const text = json.padEnd(bytes);
      const body = kind === "chunked" ? new Blob([text]).stream() : text;
      return (await fetch(`${url}/api${path}`, { method: "POST", headers, body, duplex: "half" })).status;
    };
    expect(await statusAt("/batch", "[]", 960 * 1024)).toBe(200);
    expect(await statusAt("/batch", "[]", 960 * 1024 + 1)).toBe(413);
    expect(await statusAt("/authorize", JSON.stringify(QUESTION), (10 << 20) + 1)).toBe(413);
  });
});

describe("GET /facts", () => {
  test("ignores arity, but not the arguments that it is given", async () => {
    const { post, send, held } = await served();
    await post("/bulk_load", facts("p(A:1)", "p(A:1, x)", "p(A:1, x, B:2)", "p(A:2, y, B:2)", "q(A:1)"));
    expect(await held("p&args.0.type=A&args.0.id=1&args.1.type=String")).toEqual([
      "p(A:1, String:x)",
      "p(A:1, String:x, B:2)",
    ]);
    expect(await held("p&args.2.type=B")).toEqual(["p(A:1, String:x, B:2)", "p(A:2, String:y, B:2)"]);
    expect(await held("p")).toHaveLength(4);
    expect((await send("GET", "/facts?predicate=p&args.5.type=A")).status).toBe(400);
  });

  test("needs no predicate, and no type beside an id", async () => {
    const first = await served();
    await first.post("/bulk_load", facts("p(A:1)", "p(B:1, x)", "p(A:2, B:1)"));
    await first.stop();
    const { post, send, held } = await served(first.file);
    await post("/bulk_load", facts("q(A:1)"));
    expect((await send("GET", "/facts")).body).toHaveLength(4);
    expect(await held("p&args.0.id=1")).toEqual(["p(A:1)", "p(B:1, String:x)"]);
    expect(await held("&args.0.type=A&args.0.id=1")).toEqual(["p(A:1)", "q(A:1)"]);
    expect(await held("&args.1.id=1")).toEqual(["p(A:2, B:1)"]);
  });

  test("streams the facts as they were when asked, and holds up no write meanwhile", async () => {
    const { post, url, headers, held } = await served();
    const long = { type: "A", id: "x".repeat(200) };
    for (let from = 0; from < 10_000; from += 1000) {
      const padded = many(1000, from).map(({ args }) => ({ predicate: "p", args: [...args, long, long, long, long] }));
      await post("/bulk_load", padded);
    }
    const unread = await fetch(`${url}/api/facts?predicate=p`, { headers });
    expect(unread.headers.get("Transfer-Encoding")).toBe("chunked");
    await post("/bulk_delete", [{ predicate: "p", args: [{}, {}, {}, {}, {}] }]);
    expect(await held("p")).toEqual([]);
    expect(await unread.json()).toHaveLength(10_000);
  });
});
