import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { afterAll, expect, test, vi } from "vitest";
import { printFact } from "../../src/facts/print.js";
import { isRoleChange } from "../../src/plan/role-changes.js";
import { folder } from "../support/cli.js";
import { ROLE, sqlFiles } from "../support/facts.js";
import { NO_GUARD } from "../support/fake-store.js";
import { startPostgres } from "../support/postgres.js";
import { ADMIN, isOf, Killed, OLD_ROOT, OUTSIDE, QUERIES, ROOT, World } from "./world.js";

const SCHEDULES = Number(process.env.SCHEDULES ?? 40);
const FIRST = Number(process.env.FIRST_SCHEDULE ?? 0);

const pg = await startPostgres({ settings: { synchronous_commit: "off" } });
await pg.sql("create table grants (fact text, home text, a text, b text, c text)");
afterAll(() => pg.stop());

let world: World;
// The real read, made to take simulated time.
vi.mock("../../src/sources/index.js", async (original) => {
  const { readSources } = await original();
  return {
    readSources: (requests, ...rest) =>
      world.readSources(
        requests.map(({ source }) => source.query),
        () => readSources(requests, ...rest),
      ),
  };
});

const POLICY = "actor User {} allow(user: User, _action, _resource) if is_root(user);";
const ASSERTION = 'has_root(_x: String) if u matches User and is_root(u); test "a root" { assert has_root("x"); }';

/** Failures after which every write has still been checked, and those after which some may not have been. */
const CHECKED = /rejected|gave up on|left undone|held back|would fail after|may still land|does not settle/;
const UNCHECKED = /a write failed 7 times|The source changed during the run|not taken back/;

const seen = {
  ok: 0,
  refused: 0,
  failed: 0,
  stopped: 0,
  killed: 0,
  takenBack: 0,
  undone: 0,
  overtaken: 0,
  unasserted: 0,
  excused: 0,
};
const failures: Record<string, number> = {};
const nameOf = ({ op, fact }) => `${op} ${printFact(fact)}`;

/** A config and flags, drawn at random. */
async function draw() {
  const files = sqlFiles(pg.url, QUERIES);
  const keepsAdmins = world.chance(0.15);
  if (keepsAdmins) Object.assign(files["c.yaml"].facts[ADMIN], { max_remove: 0 });
  for (const factType of [ROLE, ADMIN]) Object.assign(files["c.yaml"].facts[factType], { denies: world.rolesDeny });
  const at = folder({ ...files, "p.polar": POLICY, "a.polar": ASSERTION });
  const options = {
    journal: at("journal"),
    // At 6 a minute the run takes several rounds.
    maxRate: world.chance(0.4) ? 6 : 0,
    ...(!keepsAdmins && world.chance(0.3) && NO_GUARD),
    ...(world.chance(0.3) && { keepGoing: true }),
    ...(world.chance(0.2) && { only: [world.pick([ROLE, ADMIN, ROOT])] }),
    ...(world.chance(0.15) && { noRemove: true }),
    ...((world.chance(0.25) || world.isHandover) && { policy: [at("p.polar")], assert: [at("a.polar")] }),
    ...(world.chance(0.15) && { plan: at("plan") }),
  };
  if (options.plan === undefined) return { at, options, keepsAdmins };
  await world.store.reconcile(at, { out: options.plan });
  const [header, ...changes] = readFileSync(options.plan, "utf8").trimEnd().split("\n");
  const kept = changes.filter(() => world.chance(0.8));
  writeFileSync(options.plan, [header, ...kept].join("\n"));
  return { at, options, keepsAdmins, reviewed: kept.map((line) => nameOf(JSON.parse(line))) };
}

test.each(Array.from({ length: SCHEDULES }, (_, i) => FIRST + i))("schedule %i", async (seed) => {
  world = new World(seed, pg);
  const { store } = world;
  await world.load();
  const { at, options, keepsAdmins, reviewed } = await draw();
  const [before, wrongBefore, stop, isQuiet] = [store.printed(), world.wrong(), new AbortController(), seed % 4 === 0];
  world.addFaults(stop);
  if (!isQuiet) world.runApplication(300 + world.random() * 3000);

  const result = await store
    .apply(at, { ...options, signal: stop.signal })
    .catch((error) => (error instanceof Killed ? undefined : Promise.reject(error)));
  await world.quiesce();
  seen[result?.status ?? "killed"]++;

  // However it ended, the first change to each fact is one that the options allow. Later ones only take it back.
  expect(OUTSIDE.map(printFact).filter((fact) => !store.held.has(fact))).toEqual([]);
  const firsts = [...new Map(world.sent.toReversed().map((change) => [printFact(change.fact), change])).values()];
  for (const change of firsts) {
    expect((options.only ?? [ROLE, ROOT]).some((factType) => isOf(factType, change.fact))).toBe(true);
    expect(change.fact.args.every(({ id }) => id && id !== "*")).toBe(true);
    if (reviewed) expect(reviewed).toContain(nameOf(change));
    if (options.noRemove || (keepsAdmins && isOf(ADMIN, change.fact))) expect(change.op).toBe("add");
  }
  if (world.isHandover) expect(store.printed()).toContain(printFact(OLD_ROOT));
  if (isQuiet && options.maxRemove === undefined) {
    const removed = firsts.filter(({ op, fact }) => op === "remove" && isOf(ROLE, fact)).length;
    const stored = before.filter((fact) => /^has_role\(User:u.*Org/.test(fact)).length;
    expect(removed < 10 || removed <= 0.3 * stored).toBe(true);
  }

  if (result !== undefined) {
    const { status, errors, plan, writes } = result;
    expect(writes.applied + writes.skipped + writes.rejected + writes.notAttempted).toBe(
      plan.addCount + plan.removeCount,
    );
    seen.takenBack += writes.takenBack;
    if (status === "refused") expect(world.sent).toEqual([]);
    for (const error of errors) {
      const [kind] = CHECKED.exec(error) ?? UNCHECKED.exec(error) ?? expect.fail(error);
      failures[kind] = (failures[kind] ?? 0) + 1;
    }

    if (result.refusals.some((refusal) => /The plan changed during the run/.test(refusal))) seen.unasserted++;
    // Whether or not the lost request does land, the run cannot know.
    if (world.reversals.length > 0) {
      expect(errors).toContainEqual(expect.stringContaining("may still land"));
      seen.overtaken++;
    }

    // The one case that the guarantee excepts: a request lands late, on a fact that changed after the last read.
    const isExcused = (fact) => world.hitLate.has(printFact(fact)) && (status !== "ok" || world.unseen.has(fact));
    const wrong = world.wrong().filter((fact) => !isExcused(fact));
    if (status === "ok" && wrong.length < world.wrong().length) seen.excused++;
    const sent = new Set(store.batches.flat().map(({ fact }) => printFact(fact)));
    const isOurs = (fact) => !wrongBefore.includes(fact) || world.toggled.has(fact) || sent.has(printFact(fact));
    if (status !== "stopped" && !errors.some((error) => UNCHECKED.test(error))) {
      const isUnsettled = errors.some((error) => /does not settle/.test(error));
      const isLeftOut = (fact) => isUnsettled && world.granted.has(fact) !== world.denies(fact);
      expect(wrong.filter((fact) => isOurs(fact) && !isLeftOut(fact)).map(printFact)).toEqual([]);
    }
    if (status === "ok" && !options.only && !options.plan && !options.noRemove) expect(wrong).toEqual([]);

    // Where only the guard kept changes out, no grant was written without the revocation that it replaces.
    const isWhole = !options.only && !options.plan && !options.noRemove && status !== "stopped";
    if (isQuiet && isWhole && plan.heldCount && errors.every((error) => /held back/.test(error))) {
      const heldRevocations = wrong.filter((fact) => world.granted.has(fact) === world.denies(fact));
      const grants = world.sent.filter(({ op, fact }) => (op === "add") !== world.denies(fact));
      const halfDone = grants.filter(({ fact }) => heldRevocations.some((held) => isRoleChange(fact, held)));
      expect(halfDone.map(nameOf)).toEqual([]);
    }

    // Unless the application made a root of its own, the run's writes alone must leave one.
    if (status === "ok" && options.assert && !world.grantedLive.some((fact) => isOf(ROOT, fact))) {
      const roots = new Set(before.filter((fact) => fact.startsWith("is_root")));
      for (const { op, fact } of store.batches.flat())
        if (isOf(ROOT, fact)) roots[op === "add" ? "add" : "delete"](printFact(fact));
      expect(roots.size).toBeGreaterThan(0);
    }
  }

  if (isQuiet && existsSync(at("journal"))) {
    expect([(await store.undo(at("journal"))).status, store.printed()]).toEqual(["ok", before]);
    seen.undone++;
  }
  await world.dropUnwelcome();
  expect([(await store.apply(at, NO_GUARD)).status, store.printed()]).toEqual(["ok", world.expected()]);
});

test("the schedules met every kind of trouble", ({ annotate }) => {
  annotate(JSON.stringify({ ...seen, failures }));
  const { excused: _, ...common } = seen;
  expect(Object.entries(common).filter(([, times]) => times === 0)).toEqual([]);
});
