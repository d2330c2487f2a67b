import { at } from "../engine/terms.js";
import { pick } from "./demands.js";
import type { Answers, Demand, Var } from "./relations.js";
import { Select } from "./select.js";
import { cast, FALSE, or } from "./text.js";
import type { Writer } from "./writer.js";

/** Joins the answers to a recursive relation. See `Demands` for the two passes. */
export function joinAnswers(writer: Writer, root: Answers, args: readonly Var[], outer: Select): void {
  const demands = closure(root.demand, ({ moves }) => moves.flatMap(({ next }) => next?.demand ?? []));
  const seed = outer.inner(args, root.parameters);
  const asked = new Table(writer, demands, ({ given }) => given);
  // With every argument given, each step down is a whole rule, and to reach a base case is the proof.
  const isWalk = demands.every(({ relation, given }) => given.length === relation.parameters.length);
  const descent = demands.some(({ given }) => given.length > 0) || isWalk ? [descend(writer, asked, seed, isWalk)] : [];

  if (isWalk) {
    const proofs = demands.flatMap((demand) => {
      const select = asked.read(asked.name, demand, demand.given);
      const bases = demand.moves.filter(({ next }) => !next);
      select.where.push(or(bases.map(({ step }) => writer.holds(step.guard, select.inner(demand.given)))));
      return select.isEmpty ? [] : select.print(["1"]);
    });
    outer.where.push(proofs.length === 0 ? FALSE : `EXISTS (WITH RECURSIVE ${descent} ${proofs.join(" UNION ALL ")})`);
    return;
  }

  const forms = closure(root, ({ derivations }) => derivations.flatMap(({ from }) => from?.relation ?? []));
  const found = new Table(writer, forms, ({ parameters }) => parameters);
  const ascent = ascend(writer, asked, found);
  if (ascent === undefined) return void outer.where.push(FALSE);
  const result = found.read(found.name, root, root.parameters, seed);
  const wanted = root.parameters.filter((parameter) => !seed.has(parameter));
  const outputs = wanted.length > 0 ? wanted.map((parameter) => result.get(parameter).sql) : ["1"];
  const query = `(WITH RECURSIVE ${[...descent, ascent].join(", ")} ${result.print(outputs)})`;
  if (wanted.length === 0) return void outer.where.push(`EXISTS ${query}`);
  const { columns } = writer.names.join(outer, `${seed.bound.length > 0 ? "LATERAL " : ""}${query}`, wanted.length);
  for (const [i, each] of wanted.entries())
    outer.bind(at(args, root.parameters.indexOf(each)), { sql: at(columns, i) });
}

function descend(writer: Writer, asked: Table<Demand>, seed: Select, isWalk: boolean): string {
  const root = at(asked.kinds, 0);
  const steps = asked.kinds.flatMap((demand) =>
    demand.moves.flatMap(({ step, next }) => {
      if (next === undefined) return [];
      const wanted = pick(next.demand.relation, next.args, next.demand.given);
      if (next.demand === demand && wanted.every((each, i) => each === demand.given[i])) return [];
      const selects = writer.selects(
        isWalk ? step.guard : next.lead,
        asked.read(asked.latest, demand, demand.given),
        wanted,
      );
      return selects.map((select) => asked.write(next.demand, select, wanted));
    }),
  );
  return asked.define([asked.write(root, seed, root.given)], steps);
}

/** Undefined if no base case can hold. */
function ascend(writer: Writer, asked: Table<Demand>, found: Table<Answers>): string | undefined {
  const bases: string[] = [];
  const steps: string[] = [];
  for (const answers of found.kinds) {
    const { demand, parameters, derivations } = answers;
    for (const { guard, from } of derivations) {
      let start = from ? found.read(found.latest, from.relation, from.args) : new Select();
      if (!demand.given.every((each) => start.has(each))) start = asked.read(asked.name, demand, demand.given, start);
      (from ? steps : bases).push(...writer.follow(guard, start).map((each) => found.write(answers, each, parameters)));
    }
  }
  return bases.length === 0 ? undefined : found.define(bases, steps);
}

/** A recursive table with several kinds of row. The first column tells which; they share the others by type. */
class Table<Kind> {
  readonly name: string;
  /** The rows that the last round added. PostgreSQL lets a recursive table name itself only once. */
  readonly latest: string;
  readonly #types: string[] = [];
  readonly #places = new Map<Kind, number[]>();

  constructor(
    private readonly writer: Writer,
    readonly kinds: readonly Kind[],
    variablesOf: (kind: Kind) => readonly Var[],
  ) {
    [this.name, this.latest] = [writer.names.table(), writer.names.table()];
    for (const kind of kinds) {
      const places: number[] = [];
      for (const variable of variablesOf(kind)) {
        const { name } = writer.ids.typeOf(variable.type);
        const free = this.#types.findIndex((type, i) => type === name && !places.includes(i));
        places.push(free === -1 ? this.#types.push(name) - 1 : free);
      }
      this.#places.set(kind, places);
    }
  }

  /** A SELECT that also reads the rows of one kind into these variables. */
  read(source: string, kind: Kind, variables: readonly Var[], start = new Select()): Select {
    const select = start.copy();
    const { columns } = this.writer.names.join(select, source, this.#types.length + 1);
    if (this.kinds.length > 1) select.where.push(`${columns[0]} = ${this.kinds.indexOf(kind)}`);
    for (const [i, place] of (this.#places.get(kind) ?? []).entries()) {
      select.bind(at(variables, i), { sql: at(columns, place + 1) });
    }
    return select;
  }

  write(kind: Kind, select: Select, variables: readonly Var[]): string {
    const cells = this.#types.map((type, place) => {
      const variable = variables[this.#places.get(kind)?.indexOf(place) ?? -1];
      return cast(variable ? select.get(variable).sql : "NULL", type);
    });
    return select.print([String(this.kinds.indexOf(kind)), ...cells]);
  }

  /** UNION drops the rows that were found before, which is what ends a cycle in the data. */
  define(bases: readonly string[], steps: readonly string[]): string {
    const head = `${this.name}(${this.writer.names.columns(this.#types.length + 1).join(", ")})`;
    const more = ` UNION (WITH ${this.latest} AS (SELECT * FROM ${this.name}) ${steps.join(" UNION ALL ")})`;
    return `${head} AS (${bases.join(" UNION ALL ")}${steps.length > 0 ? more : ""})`;
  }
}

function closure<T>(root: T, next: (item: T) => readonly T[]): T[] {
  const found = new Set([root]);
  for (const item of found) for (const each of next(item)) found.add(each);
  return [...found];
}
