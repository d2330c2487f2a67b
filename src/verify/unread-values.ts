import type { Fact, FactType } from "../facts/fact.js";
import { printFact, quote } from "../facts/print.js";
import { encodeCell } from "../facts/rows.js";
import { didYouMean } from "../facts/suggest.js";
import type { FactSchema } from "../polar/index.js";
import { count } from "../support/words.js";
import { idsAt, reads, readsAll, type Use, usesOf } from "./uses.js";

const VALUES_SHOWN = 5;
/** A column of ids mistaken for roles has millions of values. Past this many, only their facts are counted. */
const VALUES_KEPT = 1000;

/** Counts the facts of one fact type that hold a value, such as a misspelt role, that the policy never reads. */
export class UnreadValues {
  readonly #uses: readonly Use[];
  readonly #read: RegExp;
  readonly #counts = new Map<string, { readonly ids: readonly [id: string, argument: number][]; facts: number }>();
  #total = 0;

  constructor(
    private readonly factType: FactType,
    schema: FactSchema,
  ) {
    this.#uses = usesOf(schema, factType);
    const rows = this.#uses.filter((use) => reads(use, factType)).map((use) => rowPattern(use, factType));
    this.#read = new RegExp(rows.length > 0 ? `^(?:${rows.join("|")})$` : "(?!)");
  }

  /** False when the policy reads every value, so that no fact needs a look. */
  get arePossible(): boolean {
    return !this.#uses.some((use) => readsAll(use, this.factType));
  }

  /** Asked of every row of a source, so it makes no fact of it. */
  isUnread(row: string): boolean {
    return !this.#read.test(row);
  }

  count(fact: Fact): void {
    this.#total++;
    const judged = fact.args
      .map(({ id }, i): [string, number] => [id, i])
      .filter(([, i]) => this.factType.args[i]?.id === null && this.#uses.some((use) => use[i] !== null));
    const unknown = judged.filter(([id, i]) => idsAt(this.#uses, i)?.includes(id) === false);
    // Each value may be known, and only their combination not.
    const ids = unknown.length > 0 ? unknown : judged;
    const key = JSON.stringify(ids);
    const tally = this.#counts.get(key) ?? { ids, facts: 0 };
    tally.facts++;
    if (this.#counts.size < VALUES_KEPT) this.#counts.set(key, tally);
  }

  warnings(): string[] {
    const commonest = [...this.#counts]
      .sort(([a, x], [b, y]) => y.facts - x.facts || (a < b ? -1 : 1))
      .slice(0, VALUES_SHOWN)
      .map(([, tally]) => tally);
    const rest = this.#total - commonest.reduce((sum, { facts }) => sum + facts, 0);
    const lines = commonest.map(({ ids, facts }) => {
      const [id = "", argument = 0] = ids[0] ?? [];
      const hint = ids.length === 1 ? didYouMean(id, idsAt(this.#uses, argument) ?? []) : "";
      return `the policy never reads ${ids.map(([value]) => quote(value)).join(" with ")} (${count(facts, "fact")})${hint}`;
    });
    if (rest > 0) lines.push(`${count(rest, "more fact")} with other values that the policy never reads`);
    return lines.map((line) => `${printFact(this.factType)}: ${line}`);
  }
}

/** A regular expression for the rows that a use reads. */
function rowPattern(use: Use, { args }: FactType): string {
  const literal = (id: string): string => encodeCell(id).replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  const cell = (ids: readonly string[] | null = null): string => (ids ? `(?:${ids.map(literal).join("|")})` : "[^\t]*");
  return args.flatMap(({ id }, i) => (id === null ? cell(use[i]) : [])).join("\t");
}
