/** What requests may hold, and Oso Cloud's limits on them. Past these checks, every fact is one that a store can keep. */

import { z } from "zod";
import { MAX_ARITY } from "../facts/fact.js";
import { MAX_ID_BYTES, toId } from "../facts/ids.js";
import { quote } from "../facts/print.js";

export const LIMITS = {
  // Those of a paid plan.
  entries: 1000,
  contextFacts: 100,
  writeBytes: 960 << 10,
  /** The most that Oso's Node SDK will send. */
  requestBytes: 10 << 20,
  /** Objects and arrays in a body, each of which takes 20 times its text in memory. No valid body has as many. */
  containers: 500_000,
  questions: 10_000,
  ids: 100_000,
  /** Calls, arguments and variables of one query. The evaluator takes far fewer. */
  terms: 10_000,
  bindingsLength: 256 << 10,
} as const;

/** Half a surrogate pair would not come back from the file as it went in. */
export const text = z.string().refine((found) => !/\p{Cs}/u.test(found), "is not valid Unicode");
export const name = text.min(1).max(MAX_ID_BYTES);

const any = <T>(schema: z.ZodType<T>): z.ZodType<T | null> => schema.nullable().default(null);

const args = z.array(z.unknown()).min(1).max(MAX_ARITY);

export const value = z.object({ type: name, id: text }).superRefine(checkId);
export const valuePattern = z.object({ type: any(name), id: any(text) }).superRefine(checkId);
export const fact = z.object({ predicate: name, args: args.pipe(list(value)) });
export const factPattern = z.object({ predicate: name, args: args.pipe(list(valuePattern)) });

/** Use in place of `z.array`, which goes on past a bad item, and keeps a report of a kilobyte for each. */
export function list<T>(item: z.ZodType<T>): z.ZodType<T[], unknown[]> {
  return z.array(z.unknown()).transform((items, context) => items.flatMap(untilBad(item, context)));
}

/** Use in place of `z.record`, for the same reason. Its keys are names. */
export function dictionary<T>(item: z.ZodType<T>): z.ZodType<Record<string, T>> {
  return z.record(z.string(), z.unknown()).transform((found, context) => {
    const [key, value] = [untilBad(name, context), untilBad(item, context)];
    const entries = Object.keys(found).flatMap((each) =>
      key(each, each).flatMap(() => value(found[each], each).map((checked) => [each, checked] as const)),
    );
    return Object.fromEntries(entries);
  });
}

function untilBad<T>(item: z.ZodType<T>, context: z.RefinementCtx): (found: unknown, key: string | number) => T[] {
  return (found, key) => {
    if (context.issues.length > 0) return [];
    const result = item.safeParse(found);
    if (result.success) return [result.data];
    const { path = [], message } = result.error.issues[0] ?? {};
    context.issues.push({ code: "custom", path: [key, ...path], message, input: found });
    return [];
  };
}

function checkId({ type, id }: { type: string | null; id: string | null }, context: z.RefinementCtx): void {
  const message = id === null ? undefined : problemWith(type, id);
  if (message !== undefined) context.addIssue({ code: "custom", message });
}

/** A source's `007` is tidied into `7`. A client's is refused, or it would read back an id that it never wrote. */
export function problemWith(type: string | null, id: string): string | undefined {
  if (type === null) return "an id needs a type";
  const result = toId(type, id);
  if ("problem" in result) return `the id ${quote(id.slice(0, 48))} ${result.problem}`;
  return result.id === id ? undefined : `the ${type} ${quote(id.slice(0, 48))} must be written ${quote(result.id)}`;
}
