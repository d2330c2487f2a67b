import { type FactPattern, overlaps } from "../../facts/fact.js";
import type { FactSchema } from "./schema.js";

/** How a policy reads some facts. They are `negative` if every read is under an odd number of `not`s, as a ban's is. */
export type Polarity = "positive" | "negative" | "both" | "unread";

/**
 * How the policy reads the facts of a pattern. Those of its `neighbours` that overlap it, directly or through others,
 * are judged with it, since fact types that overlap must agree on `denies`.
 */
export function polarityOf(schema: FactSchema, pattern: FactPattern, neighbours: readonly FactPattern[]): Polarity {
  const family = new Set([pattern]);
  for (const member of family) {
    for (const other of neighbours) if (overlaps(member, other)) family.add(other);
  }
  const isReadBy = (reads: readonly FactPattern[]): boolean =>
    [...family].some((member) => reads.some((read) => overlaps(read, member)));
  const isPositive = isReadBy(schema.reads.positive);
  const isNegative = isReadBy(schema.reads.negative);
  if (isPositive) return isNegative ? "both" : "positive";
  return isNegative ? "negative" : "unread";
}
