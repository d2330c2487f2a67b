import { once } from "node:events";
import { createServer as httpServer, request } from "node:http";
import { connect, createServer } from "node:net";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { withStore } from "../../src/stores/open.js";
import { proxyFor } from "../../src/stores/oso-cloud/proxy.js";
import { KEY, osoStandIn } from "../support/oso-stand-in.js";

const chosen = (url, env) => proxyFor(new URL(url), env)?.options.uri;

describe("the choice of a proxy", () => {
  test.each([
    ["http://store.test", { HTTP_PROXY: "p:3128" }, "http://p:3128"],
    ["http://store.test", { http_proxy: " p " }, "http://p:1080"],
    ["http://store.test", { http_proxy: "p:80/" }, "http://p"],
    ["http://store.test", { http_proxy: "a:1", HTTP_PROXY: "b:1" }, "http://a:1"],
    ["http://store.test", { HTTPS_PROXY: "p:1" }, undefined],
    ["http://store.test", { HTTP_PROXY: "p:1", HTTPS_PROXY: "ftp://unused" }, "http://p:1"],
    ["https://store.test", { https_proxy: "", HTTPS_PROXY: "p:1" }, "http://p:1"],
    ["https://store.test", { https_proxy: "", HTTP_PROXY: "p:1" }, undefined],
    ["https://store.test", { https_proxy: "", ALL_PROXY: "https://p:1" }, "https://p:1"],
    ["https://store.test", { HTTPS_PROXY: "a:1", all_proxy: "b:1" }, "http://a:1"],
    ["https://store.test", { HTTP_PROXY: "a:1", ALL_PROXY: "socks5h://b:1" }, "socks5://b:1"],
    ["https://store.test", { HTTP_PROXY: "[::1]:1" }, "http://[::1]:1"],
    ["https://store.test", { HTTPS_PROXY: "p:1", no_proxy: "", NO_PROXY: "store.test" }, undefined],
  ])("%s with %j", (url, env, uri) => {
    expect(chosen(url, env)).toBe(uri);
  });

  test.each([
    ["api.store.test", ["*", "x, STORE.test", ".store.test", "*.store.test", "store.test.", "a store.test:80"], true],
    ["api.store.test", ["tore.test", "store.test:81", "10.0.0.0/0", ",", "x.api.store.test"], false],
    ["10.1.2.3", ["10.1.2.3", "10.0.0.0/8", "x,10.1.2.128/24", "10.1.2.3:80", "0.0.0.0/0"], true],
    ["10.1.2.3", ["10.1.3.0/24", "2.3", "10.1.2.30", "10.0.0.0/33", "10.0.0.0/x", "::/0"], false],
    ["[fd00::1]", ["fd00::1", "[fd00::1]", "[fd00::1]:80", "fd00::/8", "FD00:0::1"], true],
    ["[fd00::1]", ["fd00::2", "fe00::/8", "0.0.0.0/0"], false],
  ])("NO_PROXY for %s: %j", (host, lists, direct) => {
    const isDirect = (NO_PROXY) => chosen(`http://${host}`, { ALL_PROXY: "p:1", NO_PROXY }) === undefined;
    expect(lists.filter((list) => isDirect(list) !== direct)).toEqual([]);
  });

  test("one that cannot be used is refused by its variable, without its password", () => {
    expect(() => chosen("http://store.test", { ALL_PROXY: "socks4://me:hunter2@p:1" })).toThrow(
      /^ALL_PROXY must be host:port, or a URL that starts with http:\/\/, https:\/\/ or socks5:\/\/$/,
    );
  });
});

describe("a call", () => {
  async function readPolicyThrough(server, address) {
    const store = await osoStandIn([], { policy: "actor User {}" });
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void server.close());
    onTestFinished(() => void vi.unstubAllEnvs());
    for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) vi.stubEnv(name, undefined);
    vi.stubEnv("ALL_PROXY", `${address}:${server.address().port}`);
    const policy = await withStore({ key: KEY, url: store.url }, "read", (it) => it.policy(AbortSignal.timeout(9000)));
    expect(JSON.stringify(policy)).toContain("actor User {}");
  }

  test("goes through an HTTP proxy that has no scheme, with its password", async () => {
    const seen = [];
    const proxy = httpServer(({ url, headers }, outgoing) => {
      seen.push(atob(headers["proxy-authorization"].slice(6)));
      request(url, { headers }, (reply) => reply.pipe(outgoing)).end();
    });
    await readPolicyThrough(proxy, "me:100%p%40ss@127.0.0.1");
    expect(seen).toEqual(["me:100%p@ss"]);
  });

  test("goes through a SOCKS proxy, with its password", async () => {
    const seen = [];
    const proxy = createServer(async (socket) => {
      const next = async () => (await once(socket, "data"))[0];
      await next();
      socket.write(Buffer.from([5, 2]));
      seen.push((await next()).toString("latin1"));
      socket.write(Buffer.from([1, 0]));
      const target = await next();
      const store = connect(target.readUInt16BE(target.length - 2), "127.0.0.1");
      socket.write(Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]));
      socket.pipe(store).pipe(socket);
      for (const end of [socket, store]) end.on("error", () => {});
    });
    await readPolicyThrough(proxy, "socks5h://me:p%40ss@127.0.0.1");
    expect(seen).toEqual(["\x01\x02me\x04p@ss"]);
  });
});
