import type { Value, ValuePattern } from "../../facts/fact.js";

/** The element at an index that the caller knows to be in range. */
export function at<T>(items: readonly T[], index: number): T {
  const item = items[index];
  if (item === undefined) throw new RangeError(`no element ${index} among ${items.length}`);
  return item;
}

/** Drawn anew in each process, so that nobody can prepare ids that collide. No order of results depends on it. */
const SEED = (Math.random() * 2 ** 30) | 0;

/** Folds a number into a hash. The result has 30 bits, which V8 stores without boxing. */
export function mix(hash: number, next: number): number {
  const product = Math.imul(hash ^ next, 0x5bd1e995);
  return (product ^ (product >>> 15)) & 0x3fffffff;
}

function hashText(text: string, start: number): number {
  let hash = start;
  for (let i = 0; i < text.length; i++) hash = mix(hash, text.charCodeAt(i));
  return hash;
}

/** The types that a variable may still take. */
export class Domain {
  static readonly ANY = new Domain(null);

  /** Equal for equal domains. */
  readonly key: string;
  readonly hash: number;

  /** Null is every type, declared or not. */
  private constructor(readonly types: ReadonlySet<string> | null) {
    this.key = types === null ? "" : JSON.stringify([...types].sort());
    this.hash = hashText(this.key, SEED);
  }

  static of(types: Iterable<string>): Domain {
    return new Domain(new Set(types));
  }

  has(type: string): boolean {
    return this.types === null || this.types.has(type);
  }

  includes(other: Domain): boolean {
    if (this.types === null || this === other) return true;
    if (other.types === null || other.types.size > this.types.size) return false;
    for (const type of other.types) if (!this.types.has(type)) return false;
    return true;
  }

  overlaps(other: Domain): boolean {
    if (this.types === null || other.types === null) return (this.types ?? other.types)?.size !== 0;
    if (other.types.size < this.types.size) return other.overlaps(this);
    for (const type of this.types) if (other.types.has(type)) return true;
    return false;
  }

  /** Undefined when no type is in both. */
  intersect(other: Domain): Domain | undefined {
    if (!this.overlaps(other)) return undefined;
    if (other.includes(this)) return this;
    return this.includes(other) ? other : Domain.of([...(this.types ?? [])].filter((type) => other.has(type)));
  }
}

/** A value with its hash. Atoms compare by content, so a policy, a fact set and a question need no shared table. */
export class Atom implements Value {
  readonly hash: number;

  constructor(
    readonly type: string,
    readonly id: string,
  ) {
    // From JavaScript, a numeric id would match no fact, not even a ban, and a null one would act as a variable.
    if (typeof type !== "string" || typeof id !== "string") {
      throw new TypeError(`a value needs a string type and a string id, not ${typeof type} and ${typeof id}`);
    }
    this.hash = hashText(id, SEED + type.length);
  }
}

/**
 * Any value of a domain. In a tuple, `position` is where the variable first occurs, so tuples that differ only in
 * the names of their variables are equal. In an environment it is unused: there, one object is one variable.
 */
export class Variable {
  readonly id = null;
  readonly hash: number;

  constructor(
    readonly domain: Domain,
    readonly position = 0,
  ) {
    this.hash = mix(domain.hash, position);
  }
}

export type Term = Atom | Variable;

/** The arguments of a goal or an answer. */
export type Tuple = readonly Term[];

/** The arguments of a fact. */
export type Row = readonly Atom[];

export function atomOf({ type, id }: Value): Atom {
  return new Atom(type, id);
}

export function sameAtom(a: Atom, b: Atom): boolean {
  return a === b || (a.hash === b.hash && a.id === b.id && a.type === b.type);
}

export function sameTuple(a: Tuple, b: Tuple): boolean {
  for (let i = 0; i < a.length; i++) if (!sameTerm(at(a, i), at(b, i))) return false;
  return true;
}

function sameTerm(a: Term, b: Term): boolean {
  if (a.id !== null) return b.id !== null && sameAtom(a, b);
  return b.id === null && a.position === b.position && a.domain.key === b.domain.key;
}

export function isGround(tuple: Tuple): tuple is Row {
  for (const term of tuple) if (term.id === null) return false;
  return true;
}

/** Whether every instance of `specific` is an instance of `general`. */
export function covers(general: Tuple, specific: Tuple): boolean {
  for (let i = 0; i < general.length; i++) {
    const wide = at(general, i);
    const narrow = at(specific, i);
    if (wide.id !== null) {
      if (!sameTerm(wide, narrow)) return false;
    } else if (wide.position !== i) {
      if (!sameTerm(at(specific, wide.position), narrow)) return false;
    } else if (narrow.id === null ? !wide.domain.includes(narrow.domain) : !wide.domain.has(narrow.type)) {
      return false;
    }
  }
  return true;
}

/** The term as a pattern. A variable keeps its type only if it has just one. */
export function patternOf(term: Term): ValuePattern {
  if (term.id !== null) return { type: term.type, id: term.id };
  const [type = null, another] = term.domain.types ?? [];
  return { type: another === undefined ? type : null, id: null };
}

/** The patterns as a goal. An id counts only beside a type. */
export function goalOf(patterns: readonly ValuePattern[]): Tuple {
  return patterns.map(({ type, id }, i) => {
    if (type === null) return new Variable(Domain.ANY, i);
    return id === null ? new Variable(Domain.of([type]), i) : new Atom(type, id);
  });
}

/**
 * The tuple once for each choice of a single type for its variables. A variable of any type at all stays so.
 * So does one that would take the count past `most`.
 */
export function splitByType(tuple: Tuple, { most } = { most: Number.POSITIVE_INFINITY }): Tuple[] {
  let tuples = [tuple];
  for (const [i, term] of tuple.entries()) {
    if (term.id !== null || term.position !== i || term.domain.types === null) continue;
    if (tuples.length * term.domain.types.size > most) continue;
    const choices = [...term.domain.types].map((type) => new Variable(Domain.of([type]), i));
    tuples = tuples.flatMap((each) =>
      choices.map((choice) => each.map((held) => (held.id === null && held.position === i ? choice : held))),
    );
  }
  return tuples;
}
