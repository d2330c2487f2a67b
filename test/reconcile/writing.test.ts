import { existsSync, readFileSync } from "node:fs";
import { open } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { parseFact } from "../../src/facts/parse.js";
import { StoreError, type StoreFailure } from "../../src/stores/store.js";
import { folder } from "../support/cli.js";
import { csvEntry, members, printed, ROLE, role, roleFiles } from "../support/facts.js";
import { FakeStore, NO_GUARD } from "../support/fake-store.js";

const MINUTE = 60_000;
const fail = (failure: StoreFailure, retryAfterMs?: number) =>
  Promise.reject(new StoreError(failure, failure, { retryAfterMs }));
const subjects = (batch) => batch.map(({ fact }) => fact.args[0].id);

/** A store with Oso's kind of limits: entries a batch, and updates in a sliding minute. */
function limitedStore(maxEntries: number, quota: number) {
  const store = new FakeStore();
  store.beforeWrite = async (changes) => {
    await store.clock.advance(20);
    const recent = store.batches.filter(({ at }) => at > store.clock.now() - MINUTE).flat().length;
    if (changes.length > maxEntries) await fail("too-large");
    if (recent + changes.length > quota) await fail("throttled");
  };
  return store;
}

describe("batches", () => {
  test("keep a subject's changes together across fact types, and send those with a remove first", async () => {
    const files = roleFiles([
      ...members(700, "new"),
      ...members(1500).map(({ args }) => role(`new-${args[0].id}`, "member")),
    ]);
    files["c.yaml"].facts["is_active(User:_)"] = csvEntry("roles.csv", "user");
    const store = new FakeStore(members(700, "old"));
    await store.apply(folder(files), NO_GUARD);

    const perBatch = store.batches.flatMap((batch) => [...new Set(subjects(batch))]);
    expect(perBatch).toHaveLength(2200);
    expect(perBatch.findIndex((id) => id.startsWith("new-"))).toBe(700);
    expect(store.batches.map((batch) => batch.length)).toEqual([999, 999, 1000, 1000, 1000, 102]);
  });

  test("cut a subject only when it cannot fit, its removes going first", async () => {
    const roles = (name: string) => Array.from({ length: 1200 }, (_, i) => role("ida", name, `o${i}`));
    const store = new FakeStore(roles("old"));
    await store.apply(folder(roleFiles(roles("new"))), NO_GUARD);
    expect(store.batches.flat().map(({ op }) => op)).toEqual([
      ...Array(1200).fill("remove"),
      ...Array(1200).fill("add"),
    ]);
    expect([store.batches.length, store.printed()]).toEqual([3, printed(roles("new"))]);
  });

  test("stay under the size limit, counted in bytes of JSON", async () => {
    const long = Array.from({ length: 900 }, (_, i) => role(`${i}`, "\x01".repeat(300), "€".repeat(120)));
    const store = new FakeStore();
    await store.apply(folder(roleFiles(long)));
    const sizes = store.batches.map((batch) =>
      Buffer.byteLength(JSON.stringify([{ inserts: batch.map(({ fact }) => fact) }])),
    );
    expect([store.held.size, sizes.length, Math.max(...sizes) < 960 * 1024]).toEqual([900, 3, true]);
  });
});

describe("limits", () => {
  test("the free plan works with no flags, close to its quota", async () => {
    const store = limitedStore(20, 1000);
    store.defaultRate = 24_000;
    const { status } = await store.apply(folder(roleFiles(members(6000))));
    expect([status, store.held.size]).toEqual(["ok", 6000]);
    expect(store.clock.now() / MINUTE).toBeLessThan(8);
    expect(store.requests - store.batches.length).toBeLessThan(40);
    expect(Math.max(...store.batches.map((batch) => batch.length))).toBe(20);
  });

  test.each([
    [2, 2],
    [50, 30],
  ])("a limit of %i entries, once found, cuts no subject of %i", async (limit, size) => {
    const orgs = Array.from({ length: size }, (_, i) => `o${i}`);
    const roles = ["ida", "jo"].flatMap((user) => orgs.map((org) => role(user, "admin", org)));
    const store = limitedStore(limit, Infinity);
    await store.apply(folder(roleFiles([...roles, role("kim", "admin"), role("max", "admin"), role("zed", "admin")])));
    const perBatch = store.batches.flatMap((batch) => [...new Set(subjects(batch))]);
    expect(perBatch.sort()).toEqual(["ida", "jo", "kim", "max", "zed"]);
  });

  test("a quota smaller than a batch is found too", async () => {
    const store = limitedStore(1000, 100);
    expect([(await store.apply(folder(roleFiles(members(1000))))).status, store.held.size]).toEqual(["ok", 1000]);
  });

  test.each([60, 1200, 24_000])("--max-rate %i is kept to over any minute, and reached", async (maxRate) => {
    const store = limitedStore(1000, maxRate * 1.02);
    const changes = Math.min(2 * maxRate, 30_000);
    await store.apply(folder(roleFiles(members(changes))), { maxRate });
    expect(store.requests).toBe(store.batches.length);
    expect(store.clock.now() / MINUTE / (changes / maxRate)).toBeCloseTo(1, 2);
  });

  test("each shard takes its share of the default rate, and 0 lifts it", async () => {
    const minutes = async (options: object) => {
      const store = Object.assign(new FakeStore(), { defaultRate: 1200 });
      await store.apply(folder(roleFiles(members(600))), options);
      return Math.round((store.clock.now() / MINUTE) * 10) / 10;
    };
    const shards = [await minutes({ shard: { index: 0, count: 2 } }), await minutes({ shard: { index: 1, count: 2 } })];
    expect([await minutes({}), shards.sort(), await minutes({ maxRate: 0 })]).toEqual([0.5, [0, 1], 0]);
  });

  test("Retry-After is waited out, and one throttle does not slow the whole run", async () => {
    const store = new FakeStore();
    store.beforeWrite = () => store.requests === 1 && fail("throttled", 7000);
    await store.apply(folder(roleFiles(members(5000))));
    expect(store.batches.map(({ at }) => at)).toEqual(Array(5).fill(7000));
  });

  test.each([
    ["throttled", "the store will take no write within 5 min 0 s: throttled"],
    ["transient", "a write failed 7 times, and may have landed: transient"],
    ["fatal", "fatal"],
  ] as const)("a store that stays %s ends the run, with what was written counted", async (failure, error) => {
    const store = new FakeStore();
    store.beforeWrite = () => store.batches.length > 0 && fail(failure);
    const result = await store.apply(folder(roleFiles(members(2500))));
    expect(result).toMatchObject({ status: "failed", errors: [error], writes: { applied: 1000, notAttempted: 1500 } });
    if (failure === "fatal") expect(store.requests).toBe(2);
  });

  test("a lost reply is sent again", async () => {
    const store = new FakeStore();
    store.afterWrite = () => store.requests <= 3 && fail("transient");
    const result = await store.apply(folder(roleFiles(members(5))));
    expect([result.status, result.writes.applied, store.requests]).toEqual(["ok", 5, 4]);
    expect(result.warnings).toEqual([]);
  });

  test("a lost reply that a signal leaves unanswered is owned up to", async () => {
    const [store, stop] = [new FakeStore(), new AbortController()];
    store.afterWrite = () => {
      stop.abort();
      return fail("transient");
    };
    const result = await store.apply(folder(roleFiles(members(5))), { signal: stop.signal });
    expect([result.status, result.writes.applied, store.held.size]).toEqual(["stopped", 0, 5]);
    expect(result.warnings).toEqual([
      "5 changes sent without an answer may have landed, though not counted as applied. Run again.",
    ]);
  });
});

describe("rejected facts", () => {
  function picky(facts = []) {
    const store = new FakeStore(facts);
    store.beforeWrite = (changes) =>
      changes.some(({ op, fact }) => op === "add" && fact.args[1]?.id === "admn") && fail("refused");
    return store;
  }

  test("are each named, while the rest is applied, a revocation of the same subject included", async () => {
    const store = picky([role("u7", "admin")]);
    const result = await store.apply(folder(roleFiles([...members(300), role("u7", "admn"), role("x", "admn")])));
    expect(store.printed()).toEqual(printed(members(300)));
    expect(result).toMatchObject({ status: "failed", writes: { applied: 301, rejected: 2, notAttempted: 0 } });
    expect(result.warnings.toSorted()).toEqual(
      printed([role("u7", "admn"), role("x", "admn")]).map((f) => `rejected: add ${f}: refused`),
    );
  });

  test("are not what one 400 makes: it may be a timeout", async () => {
    const store = new FakeStore();
    store.beforeWrite = () => store.requests === 1 && fail("refused");
    expect([(await store.apply(folder(roleFiles(members(50))))).status, store.requests]).toEqual(["ok", 2]);
  });

  test("in a long run of neighbouring ids do not make the fact type look hopeless", async () => {
    const good = members(200).map(({ args }) => role(`z${args[0].id}`, "member"));
    const store = picky();
    const { writes } = await store.apply(folder(roleFiles([...members(100, "admn"), ...good])));
    expect([writes.rejected, store.printed()]).toEqual([100, printed(good)]);
  });

  test("left over from earlier runs do not keep a new grant out", async () => {
    const store = picky(members(500));
    const wanted = [...members(500), role("newcomer", "member")];
    const leftOver = members(400).map(({ args }) => role(`x${args[0].id}`, "admn"));
    const { writes } = await store.apply(folder(roleFiles([...wanted, ...leftOver])));
    expect(writes).toMatchObject({ applied: 1, rejected: 400, notAttempted: 0 });
    expect(store.printed()).toEqual(printed(wanted));
  });

  test("that are all of a fact type's make the run give up on it alone", async () => {
    const files = roleFiles(members(5000, "admn"));
    files["c.yaml"].facts["other(Bot:_)"] = csvEntry("bots.csv", "id");
    const store = picky();
    const result = await store.apply(folder({ ...files, "bots.csv": "id\nb\n" }));
    expect(store.printed()).toEqual(printed([parseFact("other(Bot:b)")]));
    expect(result.writes).toMatchObject({ applied: 1, rejected: 20, notAttempted: 4980 });
    expect(result.errors[1]).toContain(`${ROLE}: gave up`);
    expect(store.requests).toBeLessThan(100);
  });

  test("never call off a plain revocation, while a role change whose add is not sent is left undone", async () => {
    const moved = members(100, "admn").flatMap((fact) => [fact, role(fact.args[0].id, "admn", "other")]);
    const revoked = [role("gone", "member"), ...members(100).map(({ args }) => role(args[0].id, "owner", "third"))];
    const store = picky([...members(100), ...revoked]);
    const { errors, writes } = await store.apply(folder(roleFiles(moved)), NO_GUARD);
    expect(printed(revoked).filter((fact) => store.held.has(fact))).toEqual([]);
    expect(store.held.size).toBeGreaterThanOrEqual(89);
    expect(errors.slice(1)).toEqual([
      expect.stringContaining("gave up on adds"),
      expect.stringContaining(`${store.held.size} role changes left undone`),
    ]);
    expect(writes).toMatchObject({ rejected: 20, notAttempted: 180 + store.held.size });
  });

  test("that are removes never keep an add out", async () => {
    const store = new FakeStore(members(100, "old"));
    store.beforeWrite = (changes) => changes.some(({ op }) => op === "remove") && fail("refused");
    const { writes } = await store.apply(folder(roleFiles(members(100))), NO_GUARD);
    expect([writes.applied, writes.rejected, store.held.size]).toEqual([100, 20, 200]);
  });

  test("do not keep undo from finishing, though the store refuses to delete them too", async () => {
    const store = new FakeStore(members(300));
    store.beforeWrite = (changes) => changes.some(({ fact }) => fact.args[1].id === "admn") && fail("refused");
    const at = folder(roleFiles([...members(299), ...members(250, "admn"), role("new", "member")]));
    expect((await store.apply(at, { journal: at("j") })).writes).toMatchObject({ applied: 2, rejected: 250 });
    expect([(await store.undo(at("j"))).status, store.printed()]).toEqual(["ok", printed(members(300))]);
  });
});

test("a signal lets the batch in flight finish, and sends no other", async () => {
  const [store, stop] = [new FakeStore(), new AbortController()];
  store.beforeWrite = () => stop.abort();
  const result = await store.apply(folder(roleFiles(members(2500))), { signal: stop.signal });
  expect(result).toMatchObject({ status: "stopped", errors: [], writes: { applied: 1000, notAttempted: 1500 } });
  expect(store.held.size).toBe(1000);
});

test("nothing is written when onPlan throws", async () => {
  const store = new FakeStore();
  await expect(
    store.apply(folder(roleFiles(members(1))), { onPlan: () => Promise.reject(new Error("no")) }),
  ).rejects.toThrow("no");
  expect(store.requests).toBe(0);
});

test("each batch is in the journal, and synced, before it is sent", async () => {
  const [store, at] = [new FakeStore(), folder(roleFiles(members(2500)))];
  const probe = await open(at("c.yaml"));
  const handles = Object.getPrototypeOf(probe);
  await probe.close();
  // What a power cut would leave: the file as it was when a sync that has since finished began.
  let durable = "";
  for (const method of ["sync", "datasync"]) {
    const real = handles[method];
    const spy = vi.spyOn(handles, method).mockImplementation(async function (this: unknown) {
      const text = existsSync(at("j")) ? readFileSync(at("j"), "utf8") : "";
      await real.call(this);
      await sleep(20);
      durable = text;
    });
    onTestFinished(() => spy.mockRestore());
  }
  const missing: number[] = [];
  store.beforeWrite = (changes) =>
    missing.push(changes.filter(({ op, fact }) => !durable.includes(JSON.stringify({ op, fact }))).length);
  await store.apply(at, { journal: at("j") });
  expect(missing).toEqual([0, 0, 0]);
});

test("under --strict, a near miss fails its fact type and those that overlap it", async () => {
  const files = roleFiles([role("Ida", "member")]);
  files["c.yaml"].facts["has_role(User:_, admin, Org:_)"] = csvEntry("roles.csv", "user", "org");
  files["c.yaml"].facts["other(User:_)"] = csvEntry("roles.csv", "user");
  const store = new FakeStore([role("ida", "member")]);
  const { errors, warnings } = await store.apply(folder(files), { strict: true });
  expect([errors, warnings]).toEqual([
    [expect.stringContaining("--strict"), expect.stringContaining("it overlaps")],
    [],
  ]);
  expect(store.printed()).toEqual(printed([role("ida", "member"), parseFact("other(User:Ida)")]));
});

test("under --strict, so does a value that the policy never reads", async () => {
  const policy = 'actor User {} resource Org { roles = ["admin"]; permissions = ["a"]; "a" if "admin"; }';
  const [store, at] = [new FakeStore(), folder({ ...roleFiles([role("ida", "admn")]), "p.polar": policy })];
  const { errors } = await store.apply(at, { strict: true, policy: [at("p.polar")] });
  expect([errors, store.requests]).toEqual([[expect.stringMatching(/never reads "admn".*--strict/)], 0]);
});
