import type { Fact, FactPattern, ValuePattern } from "../../facts/fact.js";

/** Facts that the evaluator lacks. */
export interface Lookup extends FactPattern {
  readonly args: readonly LookupValue[];
}

export interface LookupValue extends ValuePattern {
  /** Where the type is null: the only types that are wanted, if not all are. */
  readonly among?: ReadonlySet<string>;
}

/** Where facts come from when they are not all in memory. */
export interface FactProvider {
  /** Resolves only once, for each lookup, it has added every fact that matches or has refused it. */
  fetch(lookups: readonly Lookup[], into: Receiver): Promise<void>;
  /** False promises that the predicate has no facts, and saves asking. */
  supplies?(predicate: string): boolean;
}

export interface Receiver {
  /** How many facts it holds. */
  readonly size: number;
  /** Facts that nobody asked for do no harm. */
  add(facts: Iterable<Fact>): void;
  /** Says that every fact of a wider pattern has been added, so that none of it is asked for again. */
  complete(pattern: FactPattern): void;
  /** The lookup is too wide to answer. The evaluator looks for a way round it, and throws the error if there is none. */
  refuse(lookup: Lookup, error: Error): void;
}
