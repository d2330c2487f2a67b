import { at } from "../engine/terms.js";
import type { Var } from "./relations.js";
import { and, FALSE, TRUE } from "./text.js";

/** A variable's id in SQL. It is never NULL in a row that is kept, so `NOT` means what it says. */
export interface Expression {
  readonly sql: string;
  /** If known, it is one of these. Stored facts about other ids need not be written out. */
  readonly among?: ReadonlySet<string> | undefined;
}

/** A SELECT in the making. */
export class Select {
  readonly from: string[] = [];
  readonly where: string[] = [];
  readonly #scope: Map<Var, Expression>;

  /** The scope may refer to a query around this one. */
  constructor(scope: Iterable<readonly [Var, Expression]> = []) {
    this.#scope = new Map(scope);
  }

  get bound(): Var[] {
    return [...this.#scope.keys()];
  }

  get isEmpty(): boolean {
    return this.where.includes(FALSE);
  }

  has(variable: Var): boolean {
    return this.#scope.has(variable);
  }

  get(variable: Var): Expression {
    const expression = this.#scope.get(variable);
    if (expression === undefined) throw new RangeError("a variable is read before it is bound");
    return expression;
  }

  /** Gives the variable this id or, if it has one, demands that the two be equal. */
  bind(variable: Var, expression: Expression): void {
    if (this.has(variable)) this.where.push(`${expression.sql} = ${this.get(variable).sql}`);
    else this.#scope.set(variable, expression);
  }

  /** Notes what a condition that has been added implies. */
  narrow(variable: Var, among: ReadonlySet<string>): void {
    this.#scope.set(variable, { ...this.get(variable), among });
  }

  /** A subquery, in which each parameter is bound if its argument is bound here. */
  inner(args: readonly Var[], parameters: readonly Var[] = args): Select {
    return new Select(args.flatMap((arg, i) => (this.has(arg) ? [[at(parameters, i), this.get(arg)] as const] : [])));
  }

  copy(): Select {
    const copy = new Select(this.#scope);
    copy.from.push(...this.from);
    copy.where.push(...this.where);
    return copy;
  }

  print(columns: readonly string[]): string {
    const where = this.where.filter((condition) => condition !== TRUE);
    return [
      `SELECT ${columns.join(", ")}`,
      ...(this.from.length > 0 ? [`FROM ${this.from.join(", ")}`] : []),
      ...(where.length > 0 ? [`WHERE ${where.join(" AND ")}`] : []),
    ].join(" ");
  }

  /** The condition that it has a row. */
  exists(): string {
    return this.from.length === 0 || this.isEmpty ? and(this.where) : `EXISTS (${this.print(["1"])})`;
  }
}

/** Names for our tables and columns that cannot capture one of the application's. */
export class Names {
  #prefix = "_q";
  #tables = 0;

  /** @param column The only name of the application's that is read from inside our subqueries. */
  constructor(column = "") {
    while (column.includes(this.#prefix)) this.#prefix += "q";
  }

  table(): string {
    return `${this.#prefix}${++this.#tables}`;
  }

  columns(count: number): string[] {
    return Array.from({ length: count }, (_, i) => `${this.#prefix}c${i + 1}`);
  }

  /** Adds a table to the SELECT, and returns its name and its columns. */
  join(select: Select, source: string, count: number): { table: string; columns: string[] } {
    const [table, columns] = [this.table(), this.columns(count)];
    select.from.push(`${source} AS ${table}(${columns.join(", ")})`);
    return { table, columns: columns.map((column) => `${table}.${column}`) };
  }
}
