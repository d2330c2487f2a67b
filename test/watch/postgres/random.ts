import type { Dice } from "./support.js";

/** Every value is below this. */
export const VALUES = 9;
const TABLES = ["plain", "pairs", "parted", "parent"];

/** Each table has the columns id, x and y, and a different kind of key or storage. */
export const SCHEMA = `
  create table plain (id int primary key, x int, y int);
  create table pairs (id int, x int, y int, primary key (x, id));
  create table parted (id int primary key, x int, y int) partition by range (id);
  create table low partition of parted for values from (0) to (6);
  create table high (y int, x int, id int primary key);
  alter table parted attach partition high for values from (6) to (100);
  create table parent (id int primary key, x int, y int);
  create table child (primary key (id)) inherits (parent);
  alter table child replica identity full;
  create publication factsync for table plain, pairs, parted, parent`;

/** One statement that cannot break a constraint when it runs alone. */
export function randomWrite({ below, pick }: Dice): string {
  const table = pick(...TABLES, "child");
  const [id, other, value] = [below(16), below(16), () => below(VALUES)];
  const insert = `insert into ${table} (id, x, y) values (${id}, ${value()}, ${pick(value(), value(), value(), "null")})`;
  return pick(
    `${insert} on conflict do nothing`,
    `${insert} on conflict do nothing`,
    `${insert} on conflict do nothing`,
    `delete from ${table} where id = ${id}`,
    `update ${table} set y = ${value()} where id = ${id}`,
    `update ${table} set y = (y + 1) % ${VALUES} where x = ${value()}`,
    `update ${table} set id = ${other} where id = ${id} and not exists (select from ${table} where id = ${other})`,
  );
}

/** Queries of two columns, x and y, from all of the allow-list. It gathers the statements that make their views. */
export function queryMaker({ below, pick }: Dice, views: string[]): () => string {
  let names = 0;
  const column = (alias: string) => `${alias}.${pick("x", "y")}`;
  const either = (...choices: (() => string)[]) => pick(...choices)();

  function relation(depth: number, mayNegate: boolean): string {
    const table = () => pick(...TABLES, "only parent", "public.plain", '"high"');
    if (depth === 0) return table();
    return either(
      table,
      table,
      () => `(${select(depth - 1, mayNegate)})`,
      () => {
        const body = select(depth - 1, mayNegate);
        views.push(`create view v${views.length} as ${body}`);
        return `v${views.length - 1}`;
      },
    );
  }

  function condition(outer: string, depth: number, mayNegate: boolean): string {
    const plain = () => pick(`${column(outer)} <> ${below(VALUES)}`, `${column(outer)}::text < '5' /* é or */`);
    if (depth === 0) return plain();
    const inner = `t${names++}`;
    const body = (negates: boolean) =>
      `from ${relation(depth - 1, negates)} ${inner} where ${column(inner)} = ${column(outer)} ` +
      `and (${condition(inner, depth - 1, negates)})`;
    const part = () => condition(outer, depth - below(2), mayNegate);
    return either(
      plain,
      plain,
      () => `exists (select ${body(mayNegate)})`,
      () => `${column(outer)} in (select ${column(inner)} from ${relation(depth - 1, mayNegate)} ${inner})`,
      () => (mayNegate ? `not exists (select ${body(false)})` : plain()),
      () => (mayNegate ? `not (exists (select ${body(false)}))` : plain()),
      () => `${part()} and ${part()}`,
      () => `(${part()} or ${part()})`,
      () => `(${plain()} and ${plain()} or ${part()} or ${column(outer)} = 0)`,
    );
  }

  function select(depth: number, mayNegate: boolean): string {
    const [a, b] = [`t${names++}`, `t${names++}`];
    const from = () => relation(depth, mayNegate);
    const where = () => `where ${condition(a, depth, mayNegate)}`;
    const inner = () => select(Math.max(depth - 1, 0), mayNegate);
    const flat = [
      () =>
        `select ${pick("", "distinct")} ${column(a)} as x, (${column(a)} + 1) % ${VALUES} as y from ${from()} ${a} ${where()}`,
      () =>
        `select ${column(a)} as x, ${column(b)} as y from ${from()} ${a} join ${from()} ${b} ` +
        `on ${column(a)} = ${column(b)} ${where()}`,
      () =>
        `select ${a}.x, ${b} as y from ${from()} ${a} left join unnest(array[${a}.x, ${a}.y]) ${b} on ${b} > 2 ${where()}`,
    ];
    if (depth === 0) return either(...flat);
    return either(
      ...flat,
      ...flat,
      () => `(${inner()}) ${pick("union", "union all", "intersect")} (${inner()})`,
      () => `with ${a} as (${inner()}) select x, y from ${a} ${where()} group by 1, 2`,
    );
  }

  return () => select(1 + below(2), true);
}
