import { type Fact, matches } from "../../../src/facts/fact.js";
import type { FactProvider } from "../../../src/polar/index.js";
import type { Dice } from "./random-policy.js";

export class Unavailable extends Error {}

/**
 * Gives these facts and no more than is asked for, or at random a wider pattern's. With `trouble`, that share of batches
 * fails halfway, and that share of lookups with an open argument is refused.
 */
export function fickleProvider(facts: readonly Fact[], dice: Dice, trouble = 0): FactProvider {
  const generosity = dice.pick([0, 0, 30]);
  return {
    async fetch(lookups, into) {
      for (const lookup of lookups) {
        if (dice.chance(trouble / 4)) throw new Unavailable("failed");
        if (lookup.args.some(({ id }) => id === null) && dice.chance(trouble)) {
          into.refuse(lookup, new Unavailable("refused"));
          continue;
        }
        const args = lookup.args.map(({ type, id }) => ({ type, id: dice.chance(generosity) ? null : id }));
        const pattern = { predicate: lookup.predicate, args };
        into.add(facts.filter((fact) => matches(pattern, fact)));
        if (generosity > 0) into.complete(pattern);
      }
    },
  };
}
