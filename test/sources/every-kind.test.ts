import "./without-pauses.js";
import { Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { inspect } from "node:util";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import type { Database } from "../../src/config/config.js";
import { readSources } from "../../src/sources/index.js";
import type { ReadRequest } from "../../src/sources/source.js";
import { freePort } from "../support/ports.js";
import { startRelay } from "../support/tcp-relay.js";
import { csv } from "./kinds/csv.js";
import type { Fixture } from "./kinds/kind.js";
import { mongodb } from "./kinds/mongodb.js";
import { mysql } from "./kinds/mysql.js";
import { postgres } from "./kinds/postgres.js";
import { afterFirstChunk, collect, database, fail, type Row, readAll, request, results } from "./reading.js";

const KINDS = [postgres, mysql, mongodb, csv];

const SMALL = [["ida", "admin"]];
/** About 2 MB: many chunks, packets and batches. */
const LARGE = Array.from({ length: 10_000 }, (_, i) => [`user${i}`, "é".repeat(100)]);
const MIDWAY = 500_000;

for (const kind of KINDS) {
  describe.runIf(kind.available)(kind.name, () => {
    let fixture: Fixture;
    let db: Database;
    beforeAll(async () => {
      fixture = await kind.start();
      db = database(fixture.url);
      await fixture.insert("small", SMALL);
      await fixture.insert("large", LARGE);
    });
    afterAll(() => fixture.stop());

    const table = (name: string, keep?: ReadRequest<Row[]>["keep"], ...dbs: Database[]): ReadRequest<Row[]> =>
      request(fixture.source(name, dbs.length > 0 ? dbs : [db]), 2, keep);

    test("ids are kept byte for byte, duplicates and all", async () => {
      const ids = ["a\tb", 'say "hi"', "a,b", "back\\slash", "\\N", "\\.", "two\nlines", "\r\b\f\v.", "_", "😀", " x "];
      const rows = [...ids, "007", "12e4", "TRUE", "aB", "Ab", "aB"].map((id) => [id, id]);
      await fixture.insert("odd", rows);
      expect(await results(table("odd"))).toEqual([rows]);
    });

    test("a NULL or empty value is passed on, to be counted", async () => {
      await fixture.insert("gaps", [
        ["ida", null],
        ["", "admin"],
      ]);
      const nothing = expect.toBeOneOf([null, ""]);
      expect(await results(table("gaps"))).toEqual([
        [
          ["ida", nothing],
          [nothing, "admin"],
        ],
      ]);
    });

    test("an empty table is no rows, and a missing one fails alone", async () => {
      await fixture.insert("vacant", []);
      const found = await results(table("vacant"), table("absent"), table("small"));
      expect(found).toEqual([[], expect.stringContaining("absent"), SMALL]);
    });

    test("a large table comes whole, in large chunks", async () => {
      const sizes: number[] = [];
      async function* measured(chunks: AsyncIterable<Uint8Array | string>): AsyncGenerator<Uint8Array | string> {
        for await (const chunk of chunks) {
          sizes.push(chunk.length);
          yield chunk;
        }
      }
      expect(await results(table("large", (chunks) => collect(measured(chunks))))).toEqual([LARGE]);
      expect(sizes.length).toBeLessThan(LARGE.length / 20);
    });

    test("an error of keep's own fails that fact type with that error, and is not retried", async () => {
      const error = Object.assign(new Error("disk full"), { code: "ECONNRESET" });
      const full = vi.fn(() => Promise.reject(error));
      const [first, second] = await readAll(table("large", afterFirstChunk(full)), table("small"));
      expect(first).toEqual({ error, notes: [] });
      expect(second).toEqual({ parts: [SMALL], warnings: [], notes: [] });
      expect(full).toHaveBeenCalledOnce();
    });

    test("a failed write in a stream pipeline is not blamed on the source", async () => {
      const disk = new Writable({ write: (_chunk, _encoding, done) => done(new Error("disk full")) });
      const keep: ReadRequest<Row[]>["keep"] = (chunks) => pipeline(chunks, disk).then(() => []);
      expect(await results(table("large", keep), table("small"))).toEqual(["disk full", SMALL]);
    });

    test("a keep that stops early, or swallows the source's error, cannot pass a part for the whole", async () => {
      const early = table("large", (chunks) =>
        chunks[Symbol.asyncIterator]()
          .next()
          .then(() => []),
      );
      const deaf = table("absent", (chunks) => collect(chunks).catch(() => []));
      expect(await results(early, deaf, table("small"))).toEqual([
        expect.stringContaining("was not read to its end"),
        expect.stringContaining("absent"),
        SMALL,
      ]);
    });

    test("an abort mid-read rejects with its reason", async () => {
      const stop = new AbortController();
      const keep = afterFirstChunk(() => stop.abort(new Error("stopped")));
      await expect(readSources([table("large", keep), table("small")], stop.signal)).rejects.toThrow("stopped");
    });

    if (!kind.networked) return;
    describe("over a network", () => {
      const serverPort = (): number => Number(new URL(fixture.url).port);
      function at(port: number, name = "app"): Database {
        const url = Object.assign(new URL(fixture.url), { port });
        for (const [key, value] of Object.entries(kind.impatience ?? {})) url.searchParams.set(key, value);
        return database(url.href, { name });
      }

      test("the fact types of one database see one moment, even after one has failed", async () => {
        await fixture.insert("busy", SMALL);
        const write = afterFirstChunk(() => fixture.insert("busy", [["jo", "member"]]));
        const quitter = table("large", afterFirstChunk(fail("no")));
        const found = await results(table("small", write), table("absent"), quitter, table("busy"));
        expect(found.at(-1)).toEqual(SMALL);
      });

      test.each(["close", "reset"] as const)("after a %s mid-read, all is read again at one new moment", async (by) => {
        const name = `after_${by}`;
        await fixture.insert(name, SMALL);
        const via = at((await startRelay(serverPort(), { afterBytes: MIDWAY, by, times: 1 })).port);
        const write = vi.fn().mockImplementationOnce(() => fixture.insert(name, SMALL));
        const [first, second] = await readAll(table(name, afterFirstChunk(write), via), table("large", collect, via));
        const notes = [expect.stringMatching(/^db app: started again after a failure: ./)];
        expect(first).toEqual({ parts: [[...SMALL, ...SMALL]], warnings: [], notes });
        expect(second).toEqual({ parts: [LARGE], warnings: [], notes });
      });

      test("a read that is cut off every time fails alone", async () => {
        const relay = await startRelay(serverPort(), { afterBytes: MIDWAY, by: "close" });
        const via = at(relay.port);
        const found = await results(...["small", "large", "small"].map((name) => table(name, collect, via)));
        expect(found).toEqual([SMALL, expect.stringMatching(/^db app: .+ \(tried 3 times\)$/), SMALL]);
        await expect.poll(() => relay.open).toBe(0);
      });

      test.each([0, MIDWAY])("an abort ends the wait for a server gone silent after %i bytes", async (afterBytes) => {
        const relay = await startRelay(serverPort(), { afterBytes, by: "stall" });
        const stop = new AbortController();
        const reading = readSources([table("large", collect, at(relay.port))], stop.signal);
        await expect.poll(() => relay.open > 0 && relay.relayed >= afterBytes / 10, { timeout: 10_000 }).toBe(true);
        stop.abort(new Error("stopped"));
        await expect(reading).rejects.toThrow("stopped");
        await expect.poll(() => relay.open, { timeout: 5000 }).toBe(0);
      });

      test("shards are a union, and one that cannot be reached fails the fact type", async () => {
        const [east, west, down] = [at(serverPort(), "east"), at(serverPort(), "west"), at(await freePort(), "down")];
        const named: ReadRequest<Row[]>["keep"] = async (chunks, origin) => [[origin], ...(await collect(chunks))];
        expect(await results(table("small", named, west, east), table("small", collect, east, down))).toEqual([
          [["db west"], ...SMALL, ["db east"], ...SMALL],
          expect.stringMatching(/^db down: cannot connect: .*ECONNREFUSED.* \(tried 4 times\)$/),
        ]);
      });

      test("a refused login is not retried, and its password is not shown", async () => {
        // The server echoes the user's name, which here is the password too.
        const url = Object.assign(new URL(fixture.url), { username: "hunter%2F2", password: "hunter%2F2" });
        const [outcome] = await readAll(table("small", collect, database(url.href)));
        expect(outcome).toHaveProperty("error.message", expect.stringMatching(/^db app: cannot connect: /));
        expect(inspect(outcome, { depth: null })).not.toMatch(/hunter|tried/);
      });
    });
  });
}
