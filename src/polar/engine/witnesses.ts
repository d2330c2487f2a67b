import { integerOf } from "./compare.js";
import { type Environment, unify } from "./environment.js";
import type { Frame } from "./table.js";
import { Atom, at, Domain, type Term, Variable } from "./terms.js";

/** Starts the ids and types that the evaluator makes up. A lone surrogate is in no text that came from UTF-8. */
const UNHEARD_OF = "\ud800";

/** The nth value of a type that no fact, rule or question mentions. Whatever holds of one such value holds of all. */
export function stranger(type: string | null, n: number): Atom {
  return new Atom(type ?? UNHEARD_OF, `${UNHEARD_OF}${n}`);
}

export function isStranger({ id }: Term): boolean {
  return id?.startsWith(UNHEARD_OF) === true;
}

/** The variable, in this place of a tuple, that a stranger speaks for. */
export function standsFor({ type }: Atom, position: number): Variable {
  return new Variable(type === UNHEARD_OF ? Domain.ANY : Domain.of([type]), position);
}

export interface Universe {
  /** The values that could make a difference: those of the facts, the rules and the question. */
  readonly atoms: Iterable<Atom>;
  /** Every type that the rules mention. */
  readonly types: Iterable<string>;
}

/**
 * Values enough to decide "there is some x" for a variable that nothing binds, as in `x > 3 and not taken(x)`.
 * Rules tell values apart only by equality, type and integer order. So it is enough to try the known values,
 * a stranger of each type, and the integers close to a known one. The likeliest to succeed come last.
 */
function witnesses(domain: Domain, environment: Environment, universe: Universe): Atom[] {
  const found = new Map<string, Atom>();
  const offer = (atom: Atom): void => {
    if (domain.has(atom.type)) found.set(`${atom.type}:${atom.id}`, atom);
  };
  const bound = environment.filter((term) => term.id !== null);
  const reach = BigInt(environment.length);

  for (const atom of [new Atom("Integer", "0"), ...universe.atoms]) {
    offer(atom);
    const integer = domain.has("Integer") ? integerOf(atom) : undefined;
    if (integer === undefined) continue;
    for (let near = integer - reach; near <= integer + reach; near++) {
      if (BigInt.asIntN(64, near) === near) offer(new Atom("Integer", String(near)));
    }
  }
  for (const atom of [...bound, new Atom("Boolean", "false"), new Atom("Boolean", "true")]) offer(atom);

  let unused = 0;
  while (bound.some(({ id }) => id === stranger(null, unused).id)) unused++;
  for (const type of domain.types ?? [...universe.types, null]) {
    if (type !== "Integer" && type !== "Boolean") offer(stranger(type, unused));
  }
  return [...found.values()];
}

/**
 * The search for a value of a frame's variable. With facts on demand, the values that matter are those of the facts
 * that the frame's open conditions reach. Some may arrive after the search began, so it can be taken up again.
 */
export class WitnessSearch {
  readonly #tried = new Set<string>();

  constructor(
    readonly frame: Frame,
    private readonly slot: number,
  ) {}

  /** The frame once for each witness that it has not yet been given. */
  *next(universe: Universe): Generator<Frame> {
    const { frame, slot } = this;
    const variable = at(frame.environment, slot);
    for (const witness of variable.id === null ? witnesses(variable.domain, frame.environment, universe) : []) {
      const key = `${witness.type}:${witness.id}`;
      const environment = this.#tried.has(key) ? undefined : unify(frame.environment, [slot], [witness]);
      this.#tried.add(key);
      if (environment) yield { ...frame, environment };
    }
  }
}
