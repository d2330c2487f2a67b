import { createServer, request } from "node:http";
import type { AddressInfo } from "node:net";
import { gzipSync } from "node:zlib";
import { Oso } from "oso-cloud";
import { expect, onTestFinished, test } from "vitest";
import { parseFactType } from "../../src/facts/parse.js";
import { withStore } from "../../src/stores/open.js";
import { toEndpoint } from "../../src/stores/oso-cloud/endpoint.js";
import { folder, run } from "../support/cli.js";
import { members, ROLE, role, roleFiles, textOf } from "../support/facts.js";
import { type Call, KEY, osoStandIn } from "../support/oso-stand-in.js";

const { signal } = new AbortController();

/** How many roles a read finds. */
function countRoles(location: { url: string; key: string }) {
  return withStore(location, "read", (store) =>
    store.rows(parseFactType(ROLE), signal, async (batches) => {
      let rows = 0;
      for await (const { lines } of batches) rows += textOf(lines).split("\n").length - 1;
      return rows;
    }),
  );
}

/** A store of three roles, whose calls go to these handlers in turn and then to the store itself. */
async function scripted(...handlers: ((call: Call) => unknown)[]) {
  const calls: Call[] = [];
  const store = await osoStandIn(members(3), { intercept: (call) => Boolean(handlers[calls.push(call) - 1]?.(call)) });
  return { ...store, calls };
}

test("requests are those of Oso's own SDK", async () => {
  const store = await scripted();
  const value = (type: string, id: string) => ({ type, id });
  const oso = new Oso(store.url, KEY);
  await oso.batch((tx) => {
    tx.delete(["has_role", value("User", "a&b"), "old", value("Org", "acme")]);
    tx.insert(["has_role", value("User", "a&b"), "new", value("Org", "acme")]);
  });
  await oso.get(["has_role", { type: "User" }, "a b&c", { type: "Org" }]);

  await withStore({ url: `${store.url}/`, key: ` ${KEY}\n` }, "write", async (ours) => {
    const changes = [
      { op: "add", fact: role("a&b", "new") },
      { op: "remove", fact: role("a&b", "old") },
    ] as const;
    await ours.write(changes, signal);
    await ours.rows(parseFactType('has_role(User:_, "a b&c", Org:_)'), signal, async () => {});
  });
  const [sdkWrite, sdkRead, write, read] = store.calls.map(({ route, url, inserts, deletes, request: { headers } }) => {
    const { authorization, accept, "x-osoapiversion": version, "content-type": type } = headers;
    const query = Object.fromEntries(url.searchParams);
    return { route, path: url.pathname, query, inserts, deletes, authorization, accept, version, type };
  });
  expect([write, read]).toEqual([sdkWrite, sdkRead]);
  expect(store.calls.slice(2).map(({ request }) => request.headers.osooffset)).toEqual([undefined, "2"]);
  expect(new Set(store.calls.map(({ request }) => request.headers["x-request-id"])).size).toBe(4);
});

const whole = JSON.stringify(members(3));
const gzipped = (bytes: Buffer) => (call: Call) => call.response.setHeader("content-encoding", "gzip").end(bytes);
const FLAKY: Record<string, (call: Call) => unknown> = {
  "a 503": (call) => call.reply(503, { message: "down" }),
  "an empty 200": (call) => call.response.end(),
  "a 206": (call) => call.reply(206, members(1)),
  "a dropped connection": (call) => call.response.destroy(),
  "a body that breaks off": ({ response }) => response.write(whole.slice(0, 300), () => response.destroy()) || true,
  "gzip without its checksum": gzipped(gzipSync(whole).subarray(0, -4)),
};

test.each(Object.entries(FLAKY))("a read that meets %s starts again", async (_name, fault) => {
  const store = await scripted(fault);
  expect([await countRoles(store.location), store.calls.length]).toEqual([3, 2]);
});

test("a read fails after four such tries", async () => {
  const store = await scripted(...Array(9).fill(FLAKY["gzip without its checksum"]));
  await expect(countRoles(store.location)).rejects.toThrow("the store's reply is cut off: unexpected end of file");
  expect(store.calls).toHaveLength(4);
});

test("a store that never answers is not asked for every fact type", async () => {
  const store = await scripted(...Array(999).fill(FLAKY["a dropped connection"]));
  const outcomes = await withStore(store.location, "read", (ours) =>
    Promise.allSettled(Array.from({ length: 50 }, () => ours.rows(parseFactType(ROLE), signal, async () => {}))),
  );
  expect(outcomes.filter(({ reason }) => reason?.message.startsWith("no reply from"))).toHaveLength(50);
  expect(store.calls.length).toBeLessThanOrEqual(8 * 4);
});

test("being told to wait uses up no try", async () => {
  const wait = (status: number) => (call: Call) => call.reply(status, {}, { "Retry-After": "0" });
  const store = await scripted(...[429, 419, 429, 429, 429].map(wait), gzipped(gzipSync(whole)));
  expect([await countRoles(store.location), store.calls.length]).toEqual([3, 6]);
});

test.each([
  ["2 ", 2000],
  ["0.5", 500],
  ["Sun, 06 Nov 1994 08:49:37 GMT", 7000],
  ["Sunday, 06-Nov-94 08:49:37 GMT", 7000],
  ["Sun Nov  6 08:49:37 1994", 7000],
  ["Sun, 06 Nov 1994 08:00:00 GMT", 0],
  ["-1", undefined],
  ["soon", undefined],
])("Retry-After: %s is a wait of %s ms, by the store's own clock", async (value, retryAfterMs) => {
  const headers = { "Retry-After": value, Date: "Sun, 06 Nov 1994 08:49:30 GMT" };
  const store = await scripted((call) => call.reply(429, {}, headers));
  const write = withStore(store.location, "write", (ours) => ours.write([{ op: "add", fact: role("a", "b") }], signal));
  await expect(write).rejects.toMatchObject({ failure: "throttled", retryAfterMs });
});

test("a refused key is not tried again, and is not shown even when the store echoes it", async () => {
  const store = await scripted((call) => call.reply(403, { message: `no\n\x1b[2J${KEY}` }, { "X-Request-ID": "r-1" }));
  await expect(countRoles(store.location)).rejects.toThrow(
    "the store answered 403: no \\u001b[2J[key] (request r-1). Check the key in OSO_AUTH, and that it may do this.",
  );
  expect(store.calls).toHaveLength(1);
});

test.each([
  ["<html>Sign in</html>", "is not a JSON object"],
  ['{"error": "upstream unavailable"}', "has status 200, but reports an error"],
])("a write answered by %s is not taken for done", async (body, fault) => {
  const store = await scripted((call) => call.response.end(body));
  const write = withStore(store.location, "write", (ours) => ours.write([{ op: "add", fact: role("a", "b") }], signal));
  await expect(write).rejects.toMatchObject({
    failure: "transient",
    message: `the store's reply ${fault}`,
  });
});

test("a redirect is followed within the origin, and never to another", async () => {
  const elsewhere = await scripted();
  const to = (base: string) => (call: Call) => call.reply(307, {}, { location: `${base}${call.request.url}` });
  expect(await countRoles((await scripted(to("/v2"))).location)).toBe(3);
  await expect(countRoles((await scripted(to(elsewhere.url))).location)).rejects.toThrow("correct OSO_URL");
  expect(elsewhere.calls).toEqual([]);
});

test("HTTP_PROXY, HTTPS_PROXY and NO_PROXY are honoured", async () => {
  const store = await osoStandIn();
  const seen: string[] = [];
  const proxy = createServer((incoming, outgoing) => {
    seen.push(`${incoming.method} ${new URL(incoming.url).origin}`);
    const forward = request(incoming.url, { headers: incoming.headers }, (reply) => reply.pipe(outgoing));
    incoming.pipe(forward);
  }).on("connect", (incoming, socket) => {
    seen.push(`CONNECT ${incoming.url} ${incoming.headers.authorization}`);
    socket.end("HTTP/1.1 403 Forbidden\r\n\r\n");
  });
  await new Promise((resolve) => proxy.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => proxy.close().closeAllConnections());
  const url = `http://user:hunter2@127.0.0.1:${(proxy.address() as AddressInfo).port}`;
  const reconcile = (env: object) =>
    run(["reconcile", folder(roleFiles(members(1)))("c.yaml")], { ...store.env, ...env });

  expect([(await reconcile({ HTTP_PROXY: url, NO_PROXY: "127.0.0.1" })).code, seen]).toEqual([0, []]);
  expect([(await reconcile({ HTTP_PROXY: url })).code, seen.splice(0)]).toEqual([0, [`GET ${store.url}`]]);
  const tunnelled = await reconcile({ HTTPS_PROXY: url, OSO_URL: "https://127.0.0.1:1" });
  expect([tunnelled.code, seen[0]]).toEqual([1, "CONNECT 127.0.0.1:1 undefined"]);
  expect(tunnelled.out + tunnelled.err).not.toContain("hunter2");
});

test("the identity names the environment, and holds no secret", () => {
  const identity = (key: string, url = "http://name:hunter2@127.0.0.1:1/oso/") => toEndpoint(key, url).identity;
  expect(identity("e_prod_first")).toMatch(/^http:\/\/127\.0\.0\.1:1\/oso#[0-9a-f]{16}$/);
  expect(identity("e_prod_rotated")).toBe(identity("e_prod_first"));
  expect(identity("e_staging_first")).not.toBe(identity("e_prod_first"));
});

test("only Oso's own hosts count as hosted", () => {
  const urls = [undefined, "", "https://cloud.osohq.com", "https://notosohq.com", "http://127.0.0.1:8080"];
  expect(urls.map((url) => toEndpoint("k", url).isHosted)).toEqual([true, true, true, false, false]);
});

test("a bad key or address is refused without being shown", () => {
  expect(() => toEndpoint("two words", undefined)).toThrow(/^the key \(OSO_AUTH\) is empty, or holds a space/);
  expect(() => toEndpoint("k", KEY)).toThrow(
    /^the store's address \(OSO_URL\) must be a URL that starts with [htps:/ or]+$/,
  );
});
