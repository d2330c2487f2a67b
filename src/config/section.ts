import type { z } from "zod/v3";
import { quote } from "../facts/print.js";
import { didYouMean, nearest } from "../facts/suggest.js";
import type { Position, Problems } from "./problems.js";
import type { YamlNode, YamlPair } from "./yaml.js";

type Key<Shape> = keyof Shape & string;

/**
 * One mapping of a config, checked against its schema key by key, so that a bad key never hides a problem with
 * another. A method that returns nothing has either found the key absent or reported why.
 */
export class Section<Shape extends z.ZodRawShape> {
  private constructor(
    private readonly pairs: ReadonlyMap<string, YamlPair>,
    private readonly shape: Shape,
    /** Where the mapping is named. */
    readonly at: Position,
    readonly problems: Problems,
  ) {}

  /** Reports unknown and missing keys. `what` names the mapping in those messages: "a CSV entry". */
  static open<Shape extends z.ZodRawShape>(
    { keyAt, node }: YamlPair,
    { shape }: { readonly shape: Shape },
    what: string,
    problems: Problems,
  ): Section<Shape> | undefined {
    const { pairs } = node;
    const known = Object.keys(shape);
    const required = known.filter((key) => !shape[key]?.isOptional());
    if (pairs === undefined) {
      const keys = required.length > 0 ? list(required.map(quote), "and") : list(known.map(quote), "or");
      return problems.add(node.at, `${what} must be a mapping, with ${keys}`);
    }

    const absent = new Set(known.filter((key) => !pairs.has(key)));
    for (const [key, pair] of pairs) {
      if (known.includes(key)) continue;
      const meant = nearest(key, absent);
      if (meant !== undefined) absent.delete(meant);
      const hint = meant === undefined ? `its keys are ${list(known, "and")}` : `did you mean "${meant}"?`;
      // Inside { }, a comma in a password turns the next piece of it into a key with no colon.
      const isFragment = pair.node.value === null && pair.node.spelling === undefined;
      problems.add(pair.keyAt, `unknown key${isFragment ? "" : ` ${quote(key)}`} in ${what}; ${hint}`);
    }
    for (const key of required) if (absent.has(key)) problems.add(keyAt, `${what} needs "${key}"`);
    return new Section(pairs, shape, keyAt, problems);
  }

  /** An optional key with nothing after its colon counts as absent. */
  pair(key: Key<Shape>): YamlPair | undefined {
    const pair = this.pairs.get(key);
    if (pair?.node.value !== null) return pair;
    return this.shape[key]?.isOptional() ? undefined : this.problems.add(pair.keyAt, `${quote(key)} has no value`);
  }

  /** The key's node, even one that YAML reads as null. */
  written(key: Key<Shape>): YamlNode | undefined {
    return this.pairs.get(key)?.node;
  }

  /** The value of a key that holds no sections of its own. */
  get<K extends Key<Shape>>(key: K): z.output<Shape[K]> | undefined {
    const node = this.pair(key)?.node;
    const schema = this.shape[key];
    if (node === undefined || schema === undefined) return undefined;
    const result = schema.safeParse(typeof node.value === "bigint" ? Number(node.value) : node.value);
    const reading = result.success ? result : schema.safeParse(otherReading(node));
    if (reading.success) return reading.data;
    for (const issue of result.error?.issues ?? []) {
      const item = node.items?.[Number(issue.path[0])];
      this.problems.add((item ?? node).at, `${item ? "each item of " : ""}${quote(key)} ${describe(issue)}`);
    }
    return undefined;
  }

  /** The items of a list, each to be opened as a section. */
  items(key: Key<Shape>): YamlPair[] | undefined {
    const node = this.pair(key)?.node;
    if (node !== undefined && node.items === undefined) this.report(key, `${quote(key)} must be a list`);
    return node?.items?.map((item) => ({ keyAt: item.at, node: item }));
  }

  /** The members of a mapping whose keys are the user's own, each to be opened as a section. */
  members(key: Key<Shape>): ReadonlyMap<string, YamlPair> | undefined {
    const node = this.pair(key)?.node;
    if (node !== undefined && node.pairs === undefined) this.report(key, `${quote(key)} must be a mapping`);
    return node?.pairs;
  }

  /** Where the key's value starts. */
  positionOf(key: Key<Shape>): Position {
    return this.written(key)?.at ?? this.at;
  }

  report(key: Key<Shape>, message: string): undefined {
    return this.problems.add(this.positionOf(key), message);
  }
}

/** Quotes change no meaning here: where text is wanted `007` is a name, and where a number is wanted `"1"` is one. */
function otherReading({ value, spelling, items }: YamlNode): unknown {
  if (typeof value === "string") return /^(?:true|false|0|[1-9]\d*)$/.test(value) ? JSON.parse(value) : value;
  return items?.map((item) => item.spelling) ?? spelling ?? value;
}

function describe(issue: z.ZodIssue): string {
  const suggestion =
    issue.code === "invalid_enum_value" && didYouMean(String(issue.received), issue.options.map(String));
  return issue.message + (suggestion || "");
}

/** `a, b and c`. */
export function list(words: readonly string[], conjunction: "and" | "or"): string {
  return words.length < 2 ? words.join("") : `${words.slice(0, -1).join(", ")} ${conjunction} ${words.at(-1)}`;
}
