import { expect, test } from "vitest";
import { type FactPattern, matches } from "../../src/facts/fact.js";
import { parseFact, parseValue } from "../../src/facts/parse.js";
import { printFact } from "../../src/facts/print.js";
import { Authorizer, Demand, drive, loadPolicy, Questions, UnlistableError } from "../../src/polar/index.js";
import { tuplesOf } from "./support/naive.js";
import { fickleProvider, Unavailable } from "./support/provider.js";
import { Dice, printRules, randomFacts, randomRules, SIGNATURES } from "./support/random-policy.js";

/** Set POLAR_RUNS to some thousands after changing the engine. */
const RUNS = Number(process.env.POLAR_RUNS ?? 150);

test("answers on demand equal answers in memory, or are not given, whichever lookups fail or are refused", async () => {
  const seen = { same: 0, despiteTrouble: 0, failed: 0, refused: 0, unlistable: 0 };
  for (let seed = 0; seed < RUNS; seed++) {
    const dice = new Dice(seed);
    const [rules, facts] = [randomRules(dice), randomFacts(dice)];
    const policy = loadPolicy(printRules(rules));
    const inMemory = new Authorizer(policy, facts);
    const story = `seed ${seed}\n${printRules(rules)}\n${facts.map(printFact).join("\n")}\n`;

    for (const { predicate, sorts } of SIGNATURES.filter(({ stratum }) => stratum > 0)) {
      const candidates = tuplesOf(sorts).map((args) => ({ predicate, args }));
      for (let round = 0; round < 8; round++) {
        const open = (value) => dice.pick([value, { type: value.type, id: null }, { type: null, id: null }]);
        const pattern: FactPattern = {
          predicate,
          args: dice.pick(candidates).args.map((v) => (round % 2 ? open(v) : v)),
        };
        const trouble = round < 4 ? 0 : 25;
        const demand = new Demand(fickleProvider(facts, dice, trouble));
        try {
          const answers = await drive(new Questions(policy, demand).query(pattern), [demand]);
          const isAnswer = (fact) =>
            answers.some(
              (answer) =>
                matches(answer, fact) && answer.args.every(({ sameAs }, i) => fact.args[sameAs ?? i] === fact.args[i]),
            );
          const expected = candidates.filter((fact) => matches(pattern, fact) && inMemory.query(fact).length > 0);
          expect(candidates.filter(isAnswer).map(printFact), story + printFact(pattern)).toEqual(
            expected.map(printFact),
          );
          seen[trouble ? "despiteTrouble" : "same"]++;
        } catch (error) {
          if (error instanceof Unavailable && trouble) seen[error.message]++;
          else if (error instanceof UnlistableError) {
            expect(() => inMemory.query(pattern), story + printFact(pattern)).toThrow(UnlistableError);
            seen.unlistable++;
          } else throw error;
        }
      }
    }
  }
  expect(Math.min(seen.same, seen.despiteTrouble * 4)).toBeGreaterThan(RUNS * 10);
  expect(Math.min(seen.failed, seen.refused, seen.unlistable)).toBeGreaterThan(RUNS / 4);
});

test("lookups that are ready together go in one batch, and none is made twice", async () => {
  const policy = loadPolicy('allow(u, "read", d) if shared(d, team) and member(u, team) and not banned(u);');
  const facts = ["a", "b", "c"].map((team) => parseFact(`shared(Doc:1, Team:${team})`));
  const [exact, batches] = [fickleProvider(facts, { pick: () => 0, chance: () => false } as never), []];
  const demand = new Demand({
    supplies: (predicate) => predicate !== "allow",
    fetch(lookups, into) {
      batches.push(lookups.map(printFact).sort());
      return exact.fetch(lookups, into);
    },
  });
  const check = () => new Questions(policy, demand).isAllowed(parseValue("User:ida"), "read", parseValue("Doc:1"));
  expect([await drive(check(), [demand]), await drive(check(), [demand])]).toEqual([false, false]);
  expect(batches).toEqual([
    ["banned(User:ida)"],
    ["shared(Doc:1, _)"],
    ["member(User:ida, Team:a)", "member(User:ida, Team:b)", "member(User:ida, Team:c)"],
  ]);
});
