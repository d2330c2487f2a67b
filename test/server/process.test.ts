import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { Agent, request } from "node:http";
import { connect, createServer } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import { folder, run, start } from "../support/cli.js";
import { listen } from "../support/ports.js";
import { clientsOf, facts, KEY, POLICY, served } from "./support.js";

/** The built `factsync serve`, once it has said where it listens. */
async function launch(file: string, flags: string[] = [], env = {}) {
  const { child, done } = start(["serve", "--store", file, "--port", "0", ...flags], { OSO_AUTH: KEY, ...env });
  const url = await new Promise<string>((resolve, reject) => {
    child.stderr.on("data", (line: string) => {
      const found = /at (http:\/\/127\.0\.0\.1:\d+)/.exec(line)?.[1];
      if (found !== undefined) resolve(found);
    });
    done.then(({ err }) => reject(new Error(err)));
  });
  return { ...clientsOf(url), child, done, env: { OSO_URL: url, OSO_AUTH: KEY } };
}

test("after a SIGKILL among writes, every acknowledged batch is there, and no batch by half", async () => {
  const file = folder()("facts.db");
  const killed = await launch(file);
  await killed.oso.policy(POLICY);
  const acknowledged: string[] = [];
  const write = async (i: number) => {
    const { status } = await killed.post("/batch", [
      { inserts: facts(`left(A:${i})`) },
      { inserts: facts(`right(A:${i})`) },
    ]);
    if (status === 200 && acknowledged.push(`left(A:${i})`) === 20) killed.child.kill("SIGKILL");
  };
  await Promise.allSettled(Array.from({ length: 100 }, (_, i) => write(i)));
  await killed.done;

  const { held, send } = await launch(file);
  const left = await held("left");
  expect(left).toEqual(expect.arrayContaining(acknowledged));
  expect(await held("right")).toEqual(left.map((text: string) => text.replace("left", "right")));
  expect((await send("GET", "/policy")).body.policy.src).toBe(POLICY);
});

test.each([
  ["SIGINT", 130],
  ["SIGTERM", 143],
] as const)("%s lets a request in flight finish, then frees the store", async (signal, code) => {
  const file = folder()("facts.db");
  const { url, headers, child, done } = await launch(file);
  const slow = request(`${url}/api/bulk_load`, { method: "POST", headers: { ...headers, Expect: "100-continue" } });
  await once(slow, "continue");
  child.kill(signal);
  const knock = async () => {
    const socket = connect(Number(new URL(url).port), "127.0.0.1");
    await once(socket, "connect");
    socket.destroy();
  };
  await vi.waitFor(() => expect(knock()).rejects.toThrow(), 30_000);

  const [reply] = await once(slow.end(JSON.stringify(facts("p(A:1)"))), "response");
  expect(reply.resume().statusCode).toBe(200);
  expect(await done).toMatchObject({ code, out: "", err: expect.stringMatching(/\nStopped\.\n$/) });
  expect((await run(["get", "--store", file, "p"])).lines).toEqual(["p(A:1)"]);
});

test("will not start without a key, on an empty host, or on a port in use", async () => {
  const file = folder()("facts.db");
  const taken = createServer();
  const port = await listen(taken);
  onTestFinished(() => void taken.close());
  const args = ["serve", "--store", file, "--port", String(port)];

  expect(await run(args, { OSO_AUTH: " " })).toMatchObject({ code: 1, err: expect.stringContaining("needs a key") });
  expect((await run([...args, "--host", ""], { OSO_AUTH: KEY })).err).toBe("error: --host needs an address\n");
  expect(existsSync(file)).toBe(false);
  expect(await run(args, { OSO_AUTH: KEY })).toMatchObject({
    code: 1,
    err: `error: cannot listen on 127.0.0.1:${port}: the port is in use. Stop what holds it, or choose another.\n`,
  });
});

test("an application's SDK sees what factsync reconciles into it", async () => {
  const rows = Array.from({ length: 2500 }, (_, i) => `u${i},member,acme\n`);
  const fields = ["user", "role", "org"].map((name) => ({ name }));
  const at = folder({
    "roles.csv": `user,role,org\n${rows.join("")}`,
    "c.yaml": { source: "csv", facts: { "has_role(User:_, String:_, Org:_)": { path: "roles.csv", fields } } },
    "p.polar": POLICY,
  });
  const { oso, post, held, env } = await launch(at("facts.db"));
  await post("/bulk_load", facts("has_role(User:gone, admin, Org:acme)", "has_role(User:ops, global)"));
  expect((await run(["policy", at("p.polar")], env)).code).toBe(0);
  expect((await run(["reconcile", "--perform-updates", at("c.yaml")], env)).code).toBe(0);
  expect((await run(["reconcile", "--exit-code", at("c.yaml")], env)).code).toBe(0);

  const mayView = (id: string) => oso.authorize({ type: "User", id }, "view", { type: "Org", id: "acme" });
  expect([await mayView("u2499"), await mayView("gone")]).toEqual([true, false]);
  expect(await held("has_role")).toHaveLength(2501);
  expect((await run(["get", "--store", at("facts.db"), "has_role"])).err).toContain("reach the store through OSO_URL");
});

test.runIf(process.platform === "linux")(
  "on a full disk a write is kept exactly if it got a 200, and health tells the truth",
  async () => {
    const file = folder()("facts.db");
    const server = await launch(file, ["--log-format", "json"]);
    const capAt = (bytes: number | string) =>
      execFileSync("prlimit", ["--pid", String(server.child.pid), `--fsize=${bytes}:`]);
    const health = async () => (await server.send("GET", "/healthcheck")).status;
    const statuses: number[] = [];
    const write = async () => {
      const noise = () => ({ type: "A", id: randomBytes(300).toString("base64") });
      const inserts = Array.from({ length: 900 }, () => ({
        predicate: `p${statuses.length}`,
        args: [noise(), noise()],
      }));
      statuses.push((await server.post("/bulk_load", inserts)).status);
    };

    // First the log cannot grow. Then the checkpoint that would empty it fails, which DuckDB treats as fatal.
    capAt(1_700_000);
    for (let i = 0; i < 4; i++) await write();
    expect([...statuses, await health()]).toEqual([200, 200, 500, 500, 503]);
    expect(await server.held("p0")).toHaveLength(900);
    expect((await run(["get", "--store", file, "p0"])).err).toContain("holds it");
    capAt("unlimited");
    expect(await health()).toBe(200);
    await write();
    capAt(1);
    expect(await health()).toBe(503);
    await write();
    server.child.kill("SIGKILL");

    const log = (await server.done).err
      .trimEnd()
      .split("\n")
      .map((line) => JSON.parse(line));
    expect(log).toContainEqual(
      expect.objectContaining({ level: "error", message: expect.stringContaining("File too large") }),
    );
    const { held } = await served(file);
    const kept = await Promise.all(statuses.map(async (_, i) => (await held(`p${i}`)).length));
    expect(statuses.slice(4)).toEqual([200, 500]);
    expect(kept).toEqual([900, 900, 0, 0, 900, 0]);
  },
);

test.runIf(process.platform === "linux")(
  "what another process writes while a failure keeps the file closed is served",
  async () => {
    const file = folder()("facts.db");
    const { child, url, post, held } = await launch(file);
    const limit = (...limits: string[]) => execFileSync("prlimit", ["--pid", String(child.pid), ...limits]);
    // With no descriptor to spare the server takes no new connection, so one is kept open.
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    const health = async () =>
      (await once(request(`${url}/api/healthcheck`, { agent }).end(), "response"))[0].resume().statusCode;
    await post("/bulk_load", facts("p(A:ours)"));
    expect(await health()).toBe(200);

    limit("--fsize=1:", "--nofile=3:");
    expect([await health(), await health()]).toEqual([503, 503]);
    expect((await run(["tell", "--store", file, "p", "A:theirs"])).code).toBe(0);
    limit("--fsize=unlimited:", "--nofile=256:");
    expect(await health()).toBe(200);
    expect(await held("p")).toEqual(["p(A:ours)", "p(A:theirs)"]);
  },
);

test("no malformed body of megabytes exhausts a heap of 512 MB", async () => {
  const { url, headers } = await launch(folder()("facts.db"), [], { NODE_OPTIONS: "--max-old-space-size=512" });
  const many = (item: string, count: number) => `[${Array(count).fill(item)}]`;
  const [zeros, keys] = [many("0", 1_500_000), `{${Array.from({ length: 300_000 }, (_, i) => `"k${i}":0`)}}`];
  const cases = [
    ["/authorize", `{"context_facts":${many("{}", 1_500_000)}}`, 413],
    ["/authorize", `{"context_facts":[{"args":${zeros}}]}`, 400],
    ["/list", "[".repeat(5_000_000), 413],
    ["/list_query", `{"query":{"context_facts":${zeros}}}`, 413],
    ["/authorize_resources", `{"resources":${many("{}", 490_000)}}`, 400],
    ["/bulk_actions", zeros, 413],
    ["/query", `{"fact":{"args":${zeros}}}`, 400],
    ["/evaluate_query", `{"predicate":["p",${zeros}],"calls":${zeros}}`, 400],
    ["/evaluate_query", `{"constraints":${keys}}`, 400],
    ["/evaluate_query", `{"constraints":{"x":{"ids":${zeros}}}}`, 413],
    ["/evaluate_query_local", `{"mode":{"mode":"select","query_vars_to_output_column_names":${keys}}}`, 400],
    ["/batch", many("0", 450_000), 400],
    ["/batch", `[{"inserts":${many("{}", 300_000)}}]`, 413],
  ] as const;
  for (const [path, body, status] of cases) {
    expect((await fetch(`${url}/api${path}`, { method: "POST", headers, body })).status, body.slice(0, 40)).toBe(
      status,
    );
  }
});

test("a question that would fill the heap gets a 400, and the server goes on", async () => {
  const env = { NODE_OPTIONS: "--max-old-space-size=128" };
  const { oso, post } = await launch(folder()("facts.db"), ["--question-timeout", "0"], env);
  await oso.policy('allow(_, "grow", _) if n(a) and n(b) and n(c) and not ok(a, b, c); ok(a, _, _) if n(a);');
  await post("/bulk_load", facts(...Array.from({ length: 200 }, (_, i) => `n(A:${i})`)));
  const a = { type: "A", id: "1" };
  await expect(oso.authorize(a, "grow", a)).rejects.toThrow("the server's memory is nearly full");
  expect(await oso.authorize(a, "read", a)).toBe(false);
});
