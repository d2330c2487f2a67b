import type { Config } from "../config/config.js";
import { printFact } from "../facts/print.js";
import { type FactSchema, polarityOf } from "../polar/index.js";

/** Where a config's `denies` is missing or wrong. A fact type that the policy reads both ways, or never, may have either. */
export function deniesWarnings({ entries }: Config, schema: FactSchema): string[] {
  const factTypes = entries.map(({ factType }) => factType);
  return entries.flatMap(({ factType, denies, place }) => {
    const polarity = polarityOf(schema, factType, factTypes);
    const name = printFact(factType);
    if (polarity === "negative" && !denies) {
      return `${place}: the policy reads ${name} only under "not", so its facts take access away; set "denies: true"`;
    }
    if (polarity === "positive" && denies) {
      return `${place}: ${name} has "denies: true", but the policy reads it only to give access; remove that key`;
    }
    return [];
  });
}
