import { FactsyncError } from "../facts/errors.js";
import type { FactType } from "../facts/fact.js";
import { printFact } from "../facts/print.js";

export type Warn = (message: string) => void;

const MOST_REMEMBERED = 10_000;

/** Warns of doubts about a fact type's data or connection or, under `strict`, returns them as its failure. */
export function doubt(
  { warn, strict }: { readonly warn: Warn; readonly strict?: boolean },
  factType: FactType,
  doubts: readonly string[],
): FactsyncError | undefined {
  if (strict && doubts.length > 0) return new FactsyncError(`${doubts.join("; ")} (a failure under --strict)`);
  for (const message of doubts) warn(`${printFact(factType)}: ${message}`);
  return undefined;
}

/** For sources that are read again and again: `first` says everything, and `again` only what is new. */
export function remembering(warn: Warn): { readonly first: Warn; readonly again: Warn } {
  const said = new Set<string>();
  const first: Warn = (message) => {
    if (said.size === MOST_REMEMBERED) said.clear();
    said.add(gistOf(message));
    warn(message);
  };
  return { first, again: (message) => (said.has(gistOf(message)) ? undefined : first(message)) };
}

/** A message without its figures, and without the id that a store gives each request. */
export function gistOf(message: string): string {
  return message.replace(/(?<=\s)\d[\d,.]*( \w+?)s?\b/g, "N$1").replace(/ \(request [^)]*\)/, "");
}
