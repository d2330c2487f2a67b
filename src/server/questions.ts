/** The questions as they come over the wire. Each is answered outright by one endpoint, and in SQL by another. */

import { z } from "zod";
import { FactsyncError } from "../facts/errors.js";
import type { Value } from "../facts/fact.js";
import { checkCount, lengthOf, member, membersOf } from "./body.js";
import { dictionary, fact, LIMITS, list, name, problemWith, text } from "./wire.js";

export const question = z.object({
  context_facts: list(fact)
    .nullish()
    .transform((facts) => facts ?? []),
});
export const ofActor = question.extend({ actor_type: name, actor_id: text });
export const actions = ofActor.extend({ resource_type: name, resource_id: text });
export const authorize = actions.extend({ action: text });
export const resources = ofActor.extend({ action: text, resource_type: name });

const call = z
  .array(z.unknown())
  .max(2)
  .pipe(z.tuple([name, list(name)]));
export const conjunction = question.extend({
  predicate: call,
  calls: list(call).default([]),
  constraints: dictionary(z.object({ type: name, ids: list(text).nullish() })),
});

/** For a question that has yet to be checked. */
export function countQuestion(json: unknown): void {
  checkCount(lengthOf([json], "context_facts"), LIMITS.contextFacts, "context facts");
  const variables = membersOf(member(json, "constraints"));
  const calls = membersOf(member(json, "calls"));
  checkTerms(variables.length + calls.length);
  checkTerms(lengthOf([member(json, "predicate"), ...calls], "1"));
  checkCount(lengthOf(variables, "ids"), LIMITS.ids, "ids");
}

export function checkTerms(found: number): void {
  if (found > LIMITS.terms) throw new FactsyncError("the query has too many calls, variables or ids; split it up");
}

export function actorOf(body: z.infer<typeof ofActor>): Value {
  return checked("actor_id", { type: body.actor_type, id: body.actor_id });
}

export function resourceOf(body: z.infer<typeof actions>): Value {
  return checked("resource_id", { type: body.resource_type, id: body.resource_id });
}

function checked(field: string, found: Value): Value {
  const problem = problemWith(found.type, found.id);
  if (problem !== undefined) throw new FactsyncError(`body.${field}: ${problem}`);
  return found;
}
