import { variableTypes } from "../../facts/fact.js";
import { at } from "../engine/terms.js";
import type { Ids } from "./ids.js";
import { isTest, type Planner } from "./planner.js";
import { joinAnswers } from "./recursion.js";
import { refuse } from "./refusal.js";
import type { Binding, Branch, Known, Literal, Local, Union, Var } from "./relations.js";
import { type Names, Select } from "./select.js";
import { among, cast, FALSE, not, or, TRUE } from "./text.js";

const UNLISTED = "it holds for all values but some, or is bounded only by a comparison, where SQL has to list them";

/** Writes branches as SQL: `and` is a join, `or` a UNION, and `not` a NOT EXISTS. */
export class Writer {
  readonly #used = new Set<Binding>();

  constructor(
    readonly planner: Planner,
    readonly ids: Ids,
    readonly names: Names,
  ) {}

  /** The SELECT with the branch added, once for each alternative. A wanted variable that stays unbound is "any". */
  selects(branch: Branch, start: Select, wanted: readonly Var[] = []): Select[] {
    return this.planner.plan(branch, start.bound, wanted).flatMap(({ steps, stuck }) => {
      const selects = this.follow(steps, start);
      if (selects.length > 0 && stuck.length > 0) refuse(stuck.find(({ rule }) => rule)?.rule, UNLISTED);
      return selects;
    });
  }

  /** The SELECT with the steps of a plan added, unless that is sure to have no rows. */
  follow(steps: Branch, start: Select): Select[] {
    const select = start.copy();
    for (const literal of steps) {
      if (literal.negated) select.where.push(not(this.#test(literal, select)));
      else this.#add(literal, select);
      if (select.isEmpty) return [];
    }
    return [select];
  }

  /** The condition that the branch holds, given the variables that the SELECT has bound. */
  holds(branch: Branch, start: Select): string {
    return or(this.selects(branch, start).map((select) => select.exists()));
  }

  /**
   * Conditions that are true and cost nothing, but that PostgreSQL refuses if a query that was needed so far has a
   * column too many, one of the wrong type, or one taken from the statement around it, as a misspelt
   * `select id from bans` would. An aggregate belongs to the query whose column it reads, and may not be in its WHERE.
   */
  checks(): string[] {
    return Array.from(this.#used, (binding) => {
      const types = variableTypes(binding.factType).map((type) => this.ids.typeOf(type));
      const shape = types.map(({ name, isRequired }) => (isRequired ? cast("NULL", name) : "NULL"));
      const select = new Select();
      const { table } = this.names.join(select, this.#source(binding), types.length);
      select.where.push(`ROW(${table}.*) = ROW(${shape.join(", ")})`);
      return `(TRUE OR (SELECT bool_or(${select.exists()})))`;
    });
  }

  #source(binding: Binding): string {
    // The line break ends a comment at the query's end.
    return this.planner.budget.write(`(${binding.query()}\n)`);
  }

  #test(literal: Literal, outer: Select): string {
    const select = outer.inner(literal.args);
    this.#add(literal, select);
    return select.exists();
  }

  /** Adds the literal's relation, whether or not the literal negates it. */
  #add(literal: Literal, select: Select): void {
    const { relation, args, rule } = literal;
    if (relation.kind === "known") this.#addKnown(relation, args, select);
    else if (relation.kind === "local") this.#addLocal(relation, args, select);
    else if (relation.kind === "answers") joinAnswers(this, relation, args, select);
    else if (relation.kind === "union") {
      if (isTest(literal, select)) this.#testUnion(relation, args, select);
      else this.#joinUnion(relation, args, select);
    } else if (relation.kind === "recursive") {
      const cases = this.planner.demands.cases(relation, args, select) ?? refuse(rule, UNLISTED);
      select.where.push(or(cases.map((each) => this.#test(each, select))));
    } else if (relation.kind === "same") {
      const given = Number(!select.has(at(args, 0)));
      select.bind(at(args, 1 - given), select.get(at(args, given)));
    } else {
      const sides = relation.sides.map((side) => (typeof side === "number" ? select.get(at(args, side)).sql : side));
      select.where.push(sides.join(` ${relation.operator} `));
    }
  }

  #addKnown({ rows: all }: Known, args: readonly Var[], select: Select): void {
    const limits = args.map((arg) => (select.has(arg) ? select.get(arg).among : undefined));
    const rows = all.filter((row) => row.every((id, i) => limits[i]?.has(id) ?? true));
    const literalsOf = (row: readonly string[]): string[] => row.map((id, i) => this.ids.literal(at(args, i).type, id));
    const lines = [...new Set(rows.map((row) => this.planner.budget.write(literalsOf(row).join(", "))))];
    const [first] = rows;
    if (first === undefined) return void select.where.push(FALSE);

    if (args.length === 1 && select.has(at(args, 0))) {
      select.where.push(lines.length === limits[0]?.size ? TRUE : among(select.get(at(args, 0)).sql, lines));
    } else {
      const values = `(VALUES (${lines.join("), (")}))`;
      const columns = lines.length === 1 ? literalsOf(first) : this.names.join(select, values, args.length).columns;
      for (const [i, arg] of args.entries()) select.bind(arg, { sql: at(columns, i) });
    }
    for (const [i, arg] of args.entries()) select.narrow(arg, new Set(rows.map((row) => at(row, i))));
  }

  #addLocal({ binding, columns: uses }: Local, args: readonly Var[], select: Select): void {
    this.#used.add(binding);
    const { columns } = this.names.join(select, this.#source(binding), uses.length);
    for (const [i, type] of variableTypes(binding.factType).entries()) {
      const { name, read, literal } = this.ids.typeOf(type);
      const [use, sql] = [at(uses, i), read(at(columns, i))];
      if (typeof use !== "number") {
        select.where.push(
          among(
            sql,
            [...use].flatMap((id) => (id === "" ? [] : (literal(id) ?? []))),
          ),
        );
        continue;
      }
      // As in a sync, a row with a NULL or an empty value is no fact.
      select.where.push(name === "text" ? `${sql} <> ''` : `${sql} IS NOT NULL`);
      select.bind(at(args, use), { sql });
    }
  }

  #testUnion({ parameters, branches }: Union, args: readonly Var[], select: Select): void {
    select.where.push(or(branches.map((branch) => this.holds(branch, select.inner(args, parameters)))));
  }

  #joinUnion({ parameters, branches }: Union, args: readonly Var[], select: Select): void {
    const start = select.inner(args, parameters);
    const wanted = parameters.filter((parameter) => !start.has(parameter));
    const parts = branches.flatMap((branch) => this.selects(branch, start, wanted));
    if (parts.length === 0) return void select.where.push(FALSE);

    const union = parts.map((part) => part.print(wanted.map((each) => part.get(each).sql))).join(" UNION ");
    const source = `${wanted.length < parameters.length ? "LATERAL " : ""}(${union})`;
    const { columns } = this.names.join(select, source, wanted.length);
    for (const [i, parameter] of wanted.entries()) {
      const limits = parts.map((part) => part.get(parameter).among);
      const ids = limits.every((each) => each !== undefined) ? new Set(limits.flatMap((each) => [...each])) : undefined;
      select.bind(at(args, parameters.indexOf(parameter)), { sql: at(columns, i), among: ids });
    }
  }
}
