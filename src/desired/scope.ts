import { createHash } from "node:crypto";
import type { Entry } from "../config/config.js";
import { FactsyncError } from "../facts/errors.js";
import { overlaps } from "../facts/fact.js";
import { parseFactType } from "../facts/parse.js";
import { printFact, quote } from "../facts/print.js";
import { didYouMean } from "../facts/suggest.js";
import type { Shard } from "../run/options.js";

/** Which of a config's fact types a run is about, and how they overlap. */
export class Scope {
  /** In the config's order. */
  readonly selected: readonly Entry[];
  readonly #families = new Map<Entry, readonly Entry[]>();

  constructor(entries: readonly Entry[], only: readonly string[] = [], shard: Shard = { index: 0, count: 1 }) {
    for (const entry of entries) {
      if (this.#families.has(entry)) continue;
      const found = new Set([entry]);
      for (const member of found) {
        for (const other of entries) if (overlaps(member.factType, other.factType)) found.add(other);
      }
      const family = entries.filter((other) => found.has(other));
      for (const member of family) this.#families.set(member, family);
    }
    const named = new Set(only.flatMap((text) => entriesNamed(text, entries)));
    this.selected = entries.filter(
      (entry) => (only.length === 0 || named.has(entry)) && shardOf(this.familyOf(entry), shard.count) === shard.index,
    );
  }

  /** The entry and all that overlap it, directly or through others. They are read together and fail together. */
  familyOf(entry: Entry): readonly Entry[] {
    return this.#families.get(entry) ?? [entry];
  }

  /** The entries whose sources must be read to know what these should hold. */
  sourcesFor(entries: readonly Entry[]): Entry[] {
    return [...new Set(entries.flatMap((entry) => this.familyOf(entry)))];
  }
}

/** By a hash of the family's name, so that reordering the config, or adding to it, moves nothing else. */
function shardOf(family: readonly Entry[], count: number): number {
  if (count === 1) return 0;
  const [name = ""] = family.map(({ factType }) => printFact(factType)).sort();
  return createHash("sha256").update(name).digest().readUInt32BE() % count;
}

function entriesNamed(text: string, entries: readonly Entry[]): Entry[] {
  const isFactType = text.includes("(");
  const wanted = isFactType ? printFact(parseFactType(text)) : text.trim();
  const nameOf = ({ factType }: Entry): string => (isFactType ? printFact(factType) : factType.predicate);
  const found = entries.filter((entry) => nameOf(entry) === wanted);
  if (found.length > 0) return found;
  const hint = didYouMean(wanted, entries.map(nameOf));
  throw new FactsyncError(
    `--only ${quote(text)} names no ${isFactType ? "fact type" : "predicate"} in the config${hint}`,
  );
}
