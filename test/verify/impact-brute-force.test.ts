import { expect, test } from "vitest";
import { type Fact, matches } from "../../src/facts/fact.js";
import { printFact } from "../../src/facts/print.js";
import { type Access, Authorizer, Demand, drive, FactSet, loadPolicy } from "../../src/polar/index.js";
import { computeImpact, impactOf } from "../../src/verify/impact.js";
import { naiveModel, tuplesOf } from "../polar/support/naive.js";
import { fickleProvider } from "../polar/support/provider.js";
import { Dice, printRules, randomChanges, randomFacts, randomRules } from "../polar/support/random-policy.js";

/** Set POLAR_RUNS to some thousands after changing the engine. */
const RUNS = Number(process.env.POLAR_RUNS ?? 250);
const TRIPLES = tuplesOf(["User", "String", "Doc"]).map((args) => ({ predicate: "allow", args }));

function instancesOf({ actor, action, resource }: Access): Fact[] {
  const pattern = { predicate: "allow", args: [actor, { type: "String", id: action }, resource] };
  return TRIPLES.filter((triple) => matches(pattern, triple));
}

test("impact, with its exceptions expanded, equals checking every triple before and after", async () => {
  const seen = { particular: 0, any: 0, excepting: 0, unlistable: 0 };
  for (let seed = 0; seed < RUNS; seed++) {
    const dice = new Dice(seed);
    const [rules, stored] = [randomRules(dice), randomFacts(dice)];
    const changes = randomChanges(dice, stored);
    const left = [...stored, ...changes.map(({ fact }) => fact)].filter(
      (fact) => changes.findLast((change) => matches(change.fact, fact))?.op !== "remove",
    );
    // The naive evaluator knows only typed rules, so single checks judge those whose heads have lost their types.
    const isTyped = seed % 3 > 0;
    const text = printRules(rules).replace(/: (User|Doc|String)/g, (type) => (isTyped ? type : ""));
    const policy = loadPolicy(text);
    const [before, after] = [stored, left].map((facts) => {
      const authorizer = new Authorizer(policy, facts);
      return isTyped ? naiveModel(rules, facts) : (fact: Fact) => authorizer.query(fact).length > 0;
    });
    const plan = changes.map(({ op, fact }) => `${op} ${printFact(fact)}`);
    const story = [`seed ${seed}`, text, ...stored.map(printFact), ...plan].join("\n");

    const demand = new Demand(fickleProvider(stored, dice));
    const shed = () => dice.chance(50) && demand.shed(Number.NEGATIVE_INFINITY);
    const impact = dice.chance(50)
      ? computeImpact(policy, new FactSet(stored), changes)
      : await drive(impactOf(policy, demand, changes, { shed }), [demand]);
    if (impact.outcome === "over_limit") throw new Error(`${impact.reason}\n${story}`);

    for (const [direction, here, there] of [
      ["gained", after, before],
      ["lost", before, after],
    ] as const) {
      const { list, count, unlistable } = impact[direction];
      expect(count, story).toBe(
        new Set(list.map(({ actor, action, resource }) => JSON.stringify([actor, action, resource]))).size,
      );
      const reported = new Set<Fact>();
      for (const entry of list) {
        const [instances, excepted] = [instancesOf(entry), (entry.except ?? []).flatMap(instancesOf)];
        for (const triple of instances) if (!excepted.includes(triple)) reported.add(triple);
        expect(entry.because.length > 0 && entry.because.every((change) => changes.includes(change)), story).toBe(true);
        seen[entry.except ? "excepting" : instances.length === 1 ? "particular" : "any"]++;
      }
      const unknown = new Set(unlistable.flatMap(instancesOf));
      const changed = TRIPLES.filter(
        (triple) => here(triple) && !there(triple) && (reported.has(triple) || !unknown.has(triple)),
      );
      expect(TRIPLES.filter((triple) => reported.has(triple)).map(printFact), story).toEqual(changed.map(printFact));
      seen.unlistable += unlistable.length;
    }
  }
  // The plans are varied enough for agreement to mean something.
  expect(Math.min(seen.particular, seen.any, seen.excepting)).toBeGreaterThan(RUNS / 16);
  expect(seen.unlistable).toBeLessThan(seen.excepting);
});
