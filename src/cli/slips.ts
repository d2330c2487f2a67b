import type { Config } from "../config/config.js";
import { type Fact, type FactPattern, overlaps } from "../facts/fact.js";
import { printFact, quote } from "../facts/print.js";
import { didYouMean } from "../facts/suggest.js";
import { mentions, type Policy } from "../polar/index.js";
import { say } from "./terminal.js";

/** Warns of names in a question that the policy will not match. */
export function warnOfSlips(policy: Policy, calls: readonly FactPattern[], context: readonly Fact[]): void {
  const slips = [...slipsIn(policy, calls), ...context.flatMap((fact) => slipsInContext(policy, fact))];
  for (const slip of new Set(slips)) say(slip, "warning");
}

/** Where a config stands in for the store, a ban that it lacks bans nobody. */
export function warnOfUnsupplied(policy: Policy, { entries }: Pick<Config, "entries">, context: readonly Fact[]): void {
  const given = [...entries.map(({ factType }) => factType), ...context];
  const lacking = policy.schema.inputs.filter(({ shape }) => !given.some((each) => overlaps(shape, each)));
  if (lacking.length === 0) return;
  const list = lacking.map(({ shape }) => printFact(shape)).join(", ");
  say(`the policy reads facts that the config does not supply, so there are taken to be none: ${list}`, "warning");
}

/** A misspelt name is no error in Polar: it matches nothing, and the denial looks like any other. */
function* slipsIn(policy: Policy, calls: readonly FactPattern[]): Generator<string> {
  const types = Object.keys(policy.metadata.resources).filter((type) => type !== "global");
  for (const { predicate, args } of calls) {
    if (!policy.predicates.includes(predicate)) {
      yield `the policy does not mention ${quote(predicate)}${didYouMean(predicate, policy.predicates)}`;
    }
    for (const { type } of args) {
      const hint = type === null || type === "String" || types.includes(type) ? "" : didYouMean(type, types);
      if (type !== null && hint !== "") yield `the policy declares no type ${quote(type)}${hint}`;
    }
  }
}

/** A ban on `ida`, in place of `User:ida`, bans nobody. */
function slipsInContext(policy: Policy, fact: Fact): string[] {
  const slips = [...slipsIn(policy, [fact])];
  const isRead = slips.length > 0 || fact.predicate === "allow" || mentions(policy, fact);
  return isRead ? slips : [`the policy never reads ${printFact(fact)}`];
}
