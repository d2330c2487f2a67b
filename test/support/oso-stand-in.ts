import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import type { Fact } from "../../src/facts/fact.js";
import { printFact } from "../../src/facts/print.js";

export const KEY = "e_test_s3cr3t-of-the-test";

export interface Call {
  route: string;
  url: URL;
  request: IncomingMessage;
  response: ServerResponse;
  inserts: Fact[];
  deletes: Fact[];
  /** Answers with JSON, and returns true. */
  reply(status: number, body: unknown, headers?: Record<string, string>): true;
  /** Applies the batch without answering. */
  commit(): void;
}

export interface StandInOptions {
  policy?: string;
  maxEntries?: number;
  maxResults?: number;
  /** Sees each authorized call first, and returns true if it has dealt with it. */
  intercept?(call: Call): unknown;
}

/** Oso Cloud's fact API on loopback for one test, with the quirks that matter: no arity filter, wildcard deletes. */
export async function osoStandIn(initial: Fact[] = [], options: StandInOptions = {}) {
  const { maxEntries = 1000, maxResults = Infinity, intercept } = options;
  const facts = new Map(initial.map((fact) => [printFact(fact), fact]));
  const batches: { inserts: Fact[]; deletes: Fact[] }[] = [];
  let reads = 0;
  let policy = options.policy === undefined ? null : { filename: null, src: options.policy };

  const select = (predicate: string | null, args: { type?: string | null; id?: string | null }[]) =>
    [...facts.values()].filter(
      (fact) =>
        fact.predicate === predicate &&
        args.every(({ type, id }, i) => (!type || fact.args[i]?.type === type) && (!id || fact.args[i]?.id === id)),
    );

  const server = createServer(async (request, response) => {
    const url = new URL(request.url ?? "", "http://127.0.0.1");
    const route = `${request.method} ${url.pathname.replace(/^.*\/api/, "")}`;
    const raw = await text(request).catch(() => "");
    const sets: { inserts?: Fact[]; deletes?: Fact[] }[] = route === "POST /batch" && raw ? JSON.parse(raw) : [];
    const call: Call = {
      ...{ route, url, request, response },
      inserts: sets.flatMap((set) => set.inserts ?? []),
      deletes: sets.flatMap((set) => set.deletes ?? []),
      reply(status, body, headers) {
        response.writeHead(status, { "content-type": "application/json", ...headers }).end(JSON.stringify(body));
        return true;
      },
      commit() {
        for (const { inserts = [], deletes = [] } of sets) {
          const named = deletes.flatMap((fact) =>
            fact.args.every(({ id }) => id) ? fact : select(fact.predicate, [...fact.args]),
          );
          for (const fact of named) facts.delete(printFact(fact));
          for (const fact of inserts) facts.set(printFact(fact), fact);
        }
        batches.push({ inserts: call.inserts, deletes: call.deletes });
      },
    };

    if (request.headers.authorization !== `Bearer ${KEY}`) return call.reply(401, { message: "unknown key" });
    if ((await intercept?.(call)) === true) return;
    if (route === "GET /policy") return call.reply(200, { policy });
    if (route === "POST /policy") {
      policy = JSON.parse(raw);
      return call.reply(200, { message: "saved" });
    }
    if (route === "GET /facts") {
      reads++;
      const arg = (i: number) => ({
        type: url.searchParams.get(`args.${i}.type`),
        id: url.searchParams.get(`args.${i}.id`),
      });
      const found = select(url.searchParams.get("predicate"), [0, 1, 2, 3, 4].map(arg));
      return found.length > maxResults ? call.reply(400, { message: "too many results" }) : call.reply(200, found);
    }
    if (route !== "POST /batch") return call.reply(404, { message: "no such route" });
    if (call.inserts.length + call.deletes.length > maxEntries || Buffer.byteLength(raw) > 960 * 1024) {
      return call.reply(413, { message: "too large" });
    }
    call.commit();
    return call.reply(200, { message: "ok" }, { OsoOffset: String(batches.length) });
  });
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => server.close().closeAllConnections());

  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return {
    url,
    batches,
    reads: () => reads,
    /** For the CLI. */
    env: { OSO_URL: url, OSO_AUTH: KEY },
    /** For the library. */
    location: { url, key: KEY },
    /** The stored facts, printed and sorted. */
    held: () => [...facts.keys()].sort(),
  };
}
