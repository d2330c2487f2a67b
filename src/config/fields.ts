import { count } from "../support/words.js";
import type { csvEntrySchema, mongoEntrySchema } from "./schema.js";
import type { Section } from "./section.js";
import type { YamlPair } from "./yaml.js";

/** The items of an entry's `fields`, which must be as many as the fact type's variables. */
export function fieldsOf(
  section: Section<typeof csvEntrySchema.shape> | Section<typeof mongoEntrySchema.shape>,
  variables: number | undefined,
): YamlPair[] {
  const fields = section.items("fields");
  if (fields !== undefined && variables !== undefined && fields.length !== variables) {
    const at = section.pair("fields")?.keyAt ?? section.at;
    section.problems.add(at, `the fact type has ${count(variables, "variable")}, but "fields" lists ${fields.length}`);
  }
  return fields ?? [];
}
