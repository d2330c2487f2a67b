import { type FactType, overlaps, variableTypes } from "../facts/fact.js";
import { parseFactType } from "../facts/parse.js";
import { printFact, printValue } from "../facts/print.js";
import { count } from "../support/words.js";
import type { Entry, Limit } from "./config.js";
import { parseLimit } from "./limit.js";
import type { Position, Problems } from "./problems.js";
import { type Context, readSource, type SourceEntry } from "./sources.js";
import type { YamlPair } from "./yaml.js";

/** What one entry says, or implies, of `denies`. */
interface Direction {
  readonly factType: FactType;
  readonly denies: boolean;
  readonly at: Position;
}

/** Checks each member of `facts`. The result is whole only if no problem was reported. */
export function readEntries(members: ReadonlyMap<string, YamlPair>, context: Context): Entry[] {
  const { problems } = context;
  const seen = new Map<string, Position>();
  const entries: Entry[] = [];
  const directions: Direction[] = [];
  for (const [key, pair] of members) {
    const [{ factType, section, source }, doubts] = problems.noting(() => {
      const factType = readFactType(key, pair.keyAt, seen, problems);
      return { factType, ...readSource(pair, factType && variableTypes(factType).length, context) };
    });
    if (section === undefined) continue;
    const limits = { maxRemove: readLimit(section, "max_remove"), maxAdd: readLimit(section, "max_add") };
    const splitBy = readSplitBy(section, factType);
    const denies = section.pair("denies") === undefined ? false : section.get("denies");
    if (factType && denies !== undefined) directions.push({ factType, denies, at: pair.keyAt });
    if (factType === undefined || source === undefined) continue;
    entries.push({
      factType,
      source,
      ...limits,
      splitBy,
      ...(denies && { denies }),
      ...(doubts.length > 0 && { doubts }),
      place: problems.place(pair.keyAt),
    });
  }
  checkOverlapsAgree(directions, problems);
  return entries;
}

/** A fact that two fact types share either gives access or takes it away, so they must agree on `denies`. */
function checkOverlapsAgree(directions: readonly Direction[], problems: Problems): void {
  for (const { factType, denies, at } of directions) {
    if (denies) continue;
    const other = directions.find((found) => found.denies && overlaps(found.factType, factType));
    if (other === undefined) continue;
    problems.add(
      at,
      `${printFact(factType)} overlaps ${printFact(other.factType)} on line ${other.at.line}, which has ` +
        '"denies: true"; set it on both or on neither, or use constants so that they do not overlap',
    );
  }
}

function readFactType(
  key: string,
  at: Position,
  seen: Map<string, Position>,
  problems: Problems,
): FactType | undefined {
  const factType = problems.attempt(at, () => parseFactType(key));
  if (factType === undefined) return undefined;
  const name = printFact(factType);
  if (variableTypes(factType).length === 0) {
    return problems.add(at, `${name} has no variable for a source to fill; write one as Type:_`);
  }
  // Both slips parse as String constants, and would fill the store with facts that no policy reads.
  const unquoted = key.replace(/"(?:[^"\\]|\\.)*"/g, '""');
  if (/[(,:]\s*['‘“„]/.test(unquoted)) problems.add(at, 'only straight double quotes can enclose a constant: "admin"');
  const [slip, type] = /(?<=[(,]\s*)(\p{Lu}\w*)[ .;]?_(?=\s*[,)])/u.exec(unquoted) ?? [];
  if (slip !== undefined) problems.warn(at, `${slip} is a String constant; a variable is written ${type}:_`);

  const earlier = seen.get(name);
  if (earlier === undefined) seen.set(name, at);
  else problems.add(at, `${name} is already on line ${earlier.line}`);
  return factType;
}

function readLimit(section: SourceEntry["section"], key: "max_remove" | "max_add"): Limit | undefined {
  const limit = section.get(key);
  if (limit === undefined) return undefined;
  return section.problems.attempt(section.positionOf(key), () =>
    parseLimit(String(limit), key === "max_add" ? "add" : "remove"),
  );
}

function readSplitBy(section: SourceEntry["section"], factType: FactType | undefined): number | undefined {
  const position = section.get("split_by");
  if (position === undefined || factType === undefined) return undefined;
  const arg = factType.args[position - 1];
  if (arg?.id === null) return position - 1;
  const reason =
    arg === undefined
      ? `the fact type has ${count(factType.args.length, "argument")}`
      : `that argument is the constant ${printValue(arg)}`;
  return section.report("split_by", `"split_by" is ${position}, but ${reason}; it must name a variable`);
}
