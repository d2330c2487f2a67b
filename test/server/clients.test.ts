import { ParityHandle } from "oso-cloud";
import { expect, test, vi } from "vitest";
import { Questions } from "../../src/polar/index.js";
import { Environment } from "../../src/server/environment.js";
import { Environments } from "../../src/server/environments.js";
import { Scheduler } from "../../src/server/scheduler.js";
import { clientsOf, facts, POLICY, served } from "./support.js";

const [ida, acme] = [
  { type: "User", id: "ida" },
  { type: "Org", id: "acme" },
];

test("--dev-server hands out environments that share nothing, and that the file never sees", async () => {
  const main = await served(undefined, { isDevServer: true });
  await main.oso.policy(POLICY);
  await main.oso.insert(["has_role", ida, "member", acme]);
  const fresh = async (query: string) =>
    clientsOf(main.url, (await (await fetch(`${main.url}/test_environment${query}`, { method: "POST" })).json()).token);
  const [copy, other, empty] = [await fresh("?copy=true"), await fresh("?copy=true"), await fresh("?copy=false")];
  await copy.oso.insert(["has_role", ida, "admin", acme]);
  await other.post("/clear_data");
  await empty.oso.insert(["anything", ida]);

  const actions = await Promise.all([main, copy, other, empty].map(({ oso }) => oso.actions(ida, acme)));
  expect(actions).toEqual([["view"], ["invite", "view"], [], []]);
  await main.stop();
  expect((await (await served(main.file)).send("GET", "/facts")).body).toHaveLength(1);
});

test("the least recently used test environment makes room, and the main one never does", () => {
  const environments = new Environments(new Environment(), "main");
  const keys = Array.from({ length: 256 }, () => environments.add({ copy: false }));
  environments.find(keys[0]);
  environments.add({ copy: false });
  expect(["main", ...keys.slice(0, 3)].map((key) => environments.find(key) !== undefined)).toEqual([
    true,
    true,
    false,
    true,
  ]);
});

test.each([true, false])("with isDevServer %s: keys, unused facts and an unchanged policy", async (isDevServer) => {
  const { url, post, held } = await served(undefined, { isDevServer });
  const statuses = [
    (await post("/policy", { src: POLICY })).status,
    (await post("/policy", { src: POLICY, filename: "" })).status,
    (await fetch(`${url}/test_environment`, { method: "POST" })).status,
  ];
  expect(statuses).toEqual(isDevServer ? [200, 202, 200] : [200, 200, 401]);
  for (const unused of facts("is_sleepy(User:ida)", "has_role(User:ida, boss, Org:acme)")) {
    const { body } = await post("/batch", [{ inserts: [...facts("is_banned(User:jo)"), unused] }]);
    expect(body.message).toContain(isDevServer ? "is not used in policy" : "updated");
  }
  expect(await held("is_banned")).toHaveLength(isDevServer ? 0 : 1);
  expect((await post("/bulk_delete", facts("is_sleepy(User:ida)"))).status).toBe(200);
});

test("a refused policy says why, and force saves it despite its tests", async () => {
  const { post, send } = await served();
  const failing = 'f(1); test "t" { assert f(2); }';
  expect((await post("/policy?force=true", { src: "f(1" })).body.error_type).toBe("Validation");
  expect(await post("/policy", { src: failing })).toMatchObject({ status: 400, body: { error_type: "TestsFailed" } });
  expect((await post("/policy?force=true", { src: failing })).status).toBe(200);
  expect((await send("GET", "/policy")).body.policy.src).toBe(failing);
});

test("a ParityHandle's mismatch is logged, on one line whatever the ids hold", async () => {
  const { oso, post, log } = await served();
  await post("/authorize", { actor_type: "A", actor_id: "1", action: "a", resource_type: "B", resource_id: "2" }).then(
    ({ headers }) => post("/expect", { request_id: headers.get("X-Request-ID"), expected: false }),
  );
  expect((await post("/expect", { request_id: "forgotten", expected: true })).status).toBe(200);
  const parityHandle = new ParityHandle();
  parityHandle.expect(true);
  await oso.authorize({ type: "User", id: "x\nerror: y" }, "view", acme, { parityHandle });
  await vi.waitFor(() => expect(log).toHaveLength(1), 30_000);
  expect(log[0]).toContain(
    String.raw`allow(User:"x\nerror: y", String:view, Org:acme) was false, but the client expected true`,
  );
});

test("bulk_actions gives each question the first's context facts, and its own", async () => {
  const { oso, post } = await served();
  await oso.policy(POLICY);
  const question = { actor_type: "User", actor_id: "ida", resource_type: "Org", resource_id: "acme" };
  const contexts = [facts("has_role(User:ida, member, Org:acme)"), facts("is_banned(User:ida)"), null];
  const { body } = await post(
    "/bulk_actions",
    contexts.map((context_facts) => ({ ...question, context_facts })),
  );
  expect(body).toEqual([{ results: ["view"] }, { results: [] }, { results: ["view"] }]);
  expect((await post("/bulk_actions", [])).body).toEqual([]);
});

const ENDLESS =
  'allow(_, "view", _) if n(a) and n(b) and n(c) and n(d) and a != b and b != c and c != d and not ok(a, b, c, d); ok(_, _, _, _);';
const numbers = (length: number) => facts(...Array.from({ length }, (_, i) => `n(A:${i})`));

test("questions that never end hold up no other request, and stop when their clients go", async () => {
  const { oso, post, send, url, headers, log } = await served(undefined, { timeoutSeconds: 0 });
  await oso.policy(`${ENDLESS} allow(_, "ping", _);`);
  await post("/bulk_load", numbers(200));
  const query = { actor_type: "A", actor_id: "1", action: "view", resource_type: "A", resource_id: "2" };
  const conjunction = {
    predicate: ["allow", ["x", "a", "x"]],
    constraints: { x: { type: "A" }, a: { type: "String" } },
  };
  const body = JSON.stringify({ ...query, ...conjunction, query, column: "id", data_bindings: "facts: {}" });
  const clients = new AbortController();
  const slow = ["authorize", "list", "actions", "list_query", "evaluate_query"].map((path) =>
    fetch(`${url}/api/${path}`, { method: "POST", headers, body, signal: clients.signal }).catch(({ name }) => name),
  );
  for (let i = 0; i < 3; i++) {
    expect(await oso.authorize(ida, "ping", acme)).toBe(true);
    expect([(await post("/batch", [])).status, (await send("GET", "/healthcheck")).status]).toEqual([200, 200]);
  }
  clients.abort();
  expect([await Promise.all(slow), log]).toEqual([slow.map(() => "AbortError"), []]);
});

test.each(["write", "clear"])("a question that is under way does not see a %s", async (kind) => {
  const environment = new Environment();
  const steps = (...texts: string[]) => facts(...texts).map((insert) => ({ insert }));
  await environment.write(steps("p(A:gone)", "p(A:back)"));
  let isWritten = false;
  const answer = new Scheduler(0).answer(environment, new AbortController(), function* (policy, { index }) {
    while (!isWritten) yield "time";
    return yield* new Questions(policy, index).query({ predicate: "p", args: [{ type: "A", id: null }] });
  });
  if (kind === "clear") await environment.clear();
  await environment.write(steps("p(A:brief)"));
  await environment.write([{ delete: { predicate: "p", args: [{ type: "A", id: null }] } }]);
  await environment.write(steps("p(A:back)", "p(A:new)"));
  isWritten = true;
  expect((await answer).map(({ args }) => args[0].id)).toEqual(["back", "gone"]);
});

test("a slow question gets a 400 at its deadline, and the server goes on", async () => {
  const { oso, post, send } = await served(undefined, { timeoutSeconds: 0.05 });
  await oso.policy(ENDLESS);
  await post("/bulk_load", numbers(200));
  await expect(oso.authorize(ida, "view", acme)).rejects.toThrow("gave up after 0.05 s");
  await expect(oso.buildQuery(["allow", ida, "view", acme]).evaluate()).rejects.toThrow("gave up after 0.05 s");
  expect((await send("GET", "/healthcheck")).status).toBe(200);
});
