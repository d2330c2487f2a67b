import { Oso } from "oso-cloud";
import { onTestFinished } from "vitest";
import { parseFact, parseFactPattern } from "../../src/facts/parse.js";
import { printFact } from "../../src/facts/print.js";
import { serve } from "../../src/server/serve.js";
import { folder } from "../support/cli.js";

export const KEY = "e_test_key-of-the-server";

export const POLICY = `actor User {}
resource Org {
  roles = ["member", "admin"];
  permissions = ["view", "invite"];
  "member" if "admin";
  "view" if "member";
  "invite" if "admin";
}
resource Repo {
  permissions = ["read"];
  relations = { org: Org };
  "read" if "member" on "org";
}
resource Page { permissions = ["read"]; }
has_permission(_: User, "read", _: Page);
allow(user: User, action: String, resource: Resource) if
  not is_banned(user) and has_permission(user, action, resource);
`;

export const facts = (...texts: string[]) => texts.map(parseFact);
export const patterns = (...texts: string[]) => texts.map(parseFactPattern);

/** Oso's own SDK, and plain HTTP for what it will not send. */
export function clientsOf(url: string, key = KEY) {
  const headers = { Authorization: `Bearer ${key}` };
  const send = async (method: string, path: string, body?: unknown) => {
    const reply = await fetch(`${url}/api${path}`, { method, headers, body: JSON.stringify(body) });
    return { status: reply.status, headers: reply.headers, body: await reply.json() };
  };
  return {
    url,
    headers,
    oso: new Oso(url, key),
    send,
    post: (path: string, body?: unknown) => send("POST", path, body),
    /** The stored facts for a `GET /facts` query, printed and sorted. */
    held: async (query: string) => (await send("GET", `/facts?predicate=${query}`)).body.map(printFact).sort(),
  };
}

/** A server in this process, on a free loopback port, until the test ends. */
export async function served(file = folder()("facts.db"), settings = {}) {
  const controller = new AbortController();
  const log: string[] = [];
  let running: Promise<void> | undefined;
  const url = await new Promise<string>((resolve, reject) => {
    running = serve({
      ...{ file, key: KEY, host: "127.0.0.1", port: 0, signal: controller.signal },
      ...{ isDevServer: false, timeoutSeconds: 10, ...settings },
      onReady: (status) => resolve(status.url),
      onWarning: (message) => log.push(message),
      onFailure: (message) => log.push(message),
    }).catch(reject);
  });
  const stop = async () => {
    controller.abort();
    await running;
  };
  onTestFinished(stop);
  return { ...clientsOf(url), file, log, stop };
}
