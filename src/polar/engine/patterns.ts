import { at, Domain, type Term, type Tuple, Variable } from "./terms.js";
import { TupleMap } from "./tuple-map.js";

/** The patterns that have variables of the same domains in the same places. An undefined domain is a value. */
interface Layout<V> {
  readonly domains: readonly (Domain | undefined)[];
  readonly values: TupleMap<V>;
}

const BLANK = new Variable(Domain.ANY);

/** Tuples of one length, found by what they cover. A repeated variable counts as two. */
export class Patterns<V> {
  readonly #layouts: Layout<V>[] = [];

  /** A pattern that is there already keeps its value. */
  add(pattern: Tuple, value: V): void {
    const domains = pattern.map((term) => (term.id === null ? term.domain : undefined));
    let layout = this.#layouts.find((each) => each.domains.every((domain, i) => domain?.key === domains[i]?.key));
    if (layout === undefined) {
      layout = { domains, values: new TupleMap() };
      this.#layouts.push(layout);
    }
    const key = keyOf(layout, pattern);
    if (layout.values.get(key) === undefined) layout.values.insert(key, value);
  }

  /** The values of the patterns that have every instance of this tuple. */
  covering(tuple: Tuple): V[] {
    const found: V[] = [];
    for (const layout of this.#layouts) {
      if (!layout.domains.every((domain, i) => fits(at(tuple, i), domain))) continue;
      const value = layout.values.get(keyOf(layout, tuple));
      if (value !== undefined) found.push(value);
    }
    return found;
  }

  covers(tuple: Tuple): boolean {
    return this.covering(tuple).length > 0;
  }
}

function fits(term: Term, domain: Domain | undefined): boolean {
  if (domain === undefined) return term.id !== null;
  return term.id === null ? domain.includes(term.domain) : domain.has(term.type);
}

function keyOf({ domains }: Layout<unknown>, tuple: Tuple): Tuple {
  return tuple.map((term, i) => (domains[i] ? BLANK : term));
}
