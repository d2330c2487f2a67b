import pg from "pg";
import { expect } from "vitest";
import { type Fact, matches, type Value, variableTypes } from "../../../src/facts/fact.js";
import { printFact } from "../../../src/facts/print.js";
import { Authorizer, FactSet, finish, loadPolicy } from "../../../src/polar/index.js";
import { checking, filterSql, selecting, UntranslatableError } from "../../../src/polar/sql/index.js";
import type { TestPostgres } from "../../support/postgres.js";
import { Dice } from "../support/random-policy.js";
import { factTypeOf, type World } from "./random-world.js";

export const HOSTILE = [
  ...["o'hare", "''", "\\", "\\'", "x\\", "'); drop table t0; --", "$1", "$$", "?", "%s", "%", ":name", "{a}", "/*"],
  ...["NULL", " ", "a\nb", "Ida", "ida", "é", "e\u0301", "😀", '"', "007", "7", "\\x41", "\u0001f"],
];
const uuid = (n: number) => `0000000${n}-abcd-4000-8000-000000000000`;

/** For each SQL type, ids that a column can hold, and ids that it cannot. */
const POOLS = {
  text: { fit: HOSTILE, unfit: ["a\0b", "\0"] },
  integer: {
    fit: ["0", "7", "-7", "1", "2", "3", "10", "2147483647", "-2147483648"],
    unfit: ["007", "+7", "-0", "7 ", "1.0", "o'hare", "2147483648", "9".repeat(30)],
  },
  uuid: { fit: [0, 1, 2, 3, 4, 5, 6, 7, 8].map(uuid), unfit: [uuid(1).toUpperCase(), `{${uuid(2)}}`, "7", "$1"] },
};
type SqlType = keyof typeof POOLS;
const PRIMITIVES: Record<string, string> = { String: "text", Integer: "bigint", Boolean: "boolean" };
const STRANGERS: Record<string, string[]> = { String: ["other"], Integer: ["0", "3"] };

/** The world with awkward ids, and with each of its types held in some SQL type. */
function disguise(dice: Dice, world: World) {
  const columnTypes = new Map<string, SqlType>();
  const ids = new Map<string, Map<string, string>>();
  const columnType = (type: string) => {
    if (!columnTypes.has(type)) columnTypes.set(type, dice.pick(["text", "text", "integer", "uuid"] as const));
    return columnTypes.get(type) as SqlType;
  };
  const disguised = ({ type, id }: Value): Value => {
    const known = ids.get(type) ?? new Map();
    ids.set(type, known);
    const pool = type in PRIMITIVES ? undefined : POOLS[columnType(type)];
    while (!known.has(id)) {
      const next = pool ? dice.pick(dice.chance(12) && id !== "new" ? pool.unfit : pool.fit) : id;
      if (![...known.values()].includes(next)) known.set(id, next);
    }
    return { type, id: known.get(id) };
  };
  const polar = (id: string) => id.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n").replaceAll("\0", "\\0");
  const policy = world.policy.replace(
    /(\w+)\{"(\w+)"\}/g,
    (_, type, id) => `${type}{"${polar(disguised({ type, id }).id)}"}`,
  );
  const facts = world.facts.map(({ predicate, args }) => ({ predicate, args: args.map(disguised) }));
  for (const type of new Set(world.questions.flatMap(({ types }) => types.flat()))) {
    for (const id of [...(STRANGERS[type] ?? ["new"]), ...(type === "String" ? ["read", "edit"] : [])])
      disguised({ type, id });
  }
  return {
    policy,
    facts,
    idsOf: (type: string) => [...(ids.get(type)?.values() ?? [])],
    sqlTypeOf: (type: string) => PRIMITIVES[type] ?? columnType(type),
    fits: ({ type, id }: Value) => type in PRIMITIVES || POOLS[columnType(type)].fit.includes(id),
    sqlTypes: new Map([...columnTypes].filter(() => dice.chance(70))),
  };
}

/** Deals the facts out among the store, the context and tables, with NULLs and duplicates among the rows. */
function deal(dice: Dice, { facts, fits, sqlTypeOf }: ReturnType<typeof disguise>) {
  const factTypes = facts.map((fact) => factTypeOf(dice, fact)).filter((each) => variableTypes(each).length > 0);
  const share = dice.pick([15, 50, 100]);
  const tables = [...new Map(factTypes.map((each) => [printFact(each), each])).values()]
    .filter(() => dice.chance(share))
    .map((factType) => ({ factType, rows: [] as (string | null)[][] }));
  const [stored, context]: Fact[][] = [[], []];
  for (const fact of facts) {
    const homes = fact.args.every(fits) ? tables.filter(({ factType }) => matches(factType, fact)) : [];
    const table = homes.length > 0 && dice.chance(80) ? dice.pick(homes) : undefined;
    if (!table || dice.chance(10)) (dice.chance(75) ? stored : context).push(fact);
    const row = fact.args.filter((_, i) => table?.factType.args[i].id === null).map(({ id }) => id);
    const broken = row.map((id, i) => (i === dice.below(row.length) ? null : id));
    table?.rows.push(row, ...dice.some(0, 1, () => row), ...dice.some(0, 1, () => broken));
  }
  const setup = tables.map(({ factType, rows }, i) => {
    const columns = variableTypes(factType).map((type, j) => `c${j} ${sqlTypeOf(type)}`);
    const values = rows.map((row) => `(${row.map((id) => (id === null ? "null" : pg.escapeLiteral(id)))})`);
    return `create temp table t${i} (${columns}); ${rows.length > 0 ? `insert into t${i} values ${values};` : ""}`;
  });
  const bindings = tables.map(({ factType }, i) => ({ factType, query: () => `table t${i} -- all of it` }));
  return { stored, context, bindings, setup: setup.join("\n") };
}

export const newTally = () => ({ true: 0, false: 0, run: 0, recursive: 0, refused: 0, unlistable: 0 });

/** Asks random questions of one world, both ways, and expects the same answers. */
export async function compare(db: TestPostgres, seed: number, make: (dice: Dice) => World, tally = newTally()) {
  const dice = new Dice(seed);
  const plain = make(dice);
  const world = disguise(dice, plain);
  const { stored, context, bindings, setup } = deal(dice, world);
  const policy = loadPolicy(world.policy);
  const authorizer = new Authorizer(policy, world.facts);
  const subject = { policy, facts: new FactSet(stored), bindings, sqlTypes: world.sqlTypes };
  const story = [`seed ${seed}`, world.policy, ...[...stored, ...context].map(printFact), setup];
  story.push(
    ...bindings.map(({ factType }, i) => `t${i}: ${printFact(factType)}`),
    JSON.stringify([...world.sqlTypes]),
  );

  const run = async (write: () => string, around = (sql: string) => sql, values?: unknown[]) => {
    try {
      const sql = write();
      tally.run++;
      if (sql.includes("RECURSIVE")) tally.recursive++;
      return await db.sql(around(sql), values).catch((error) => expect.fail(`${error}\n${story.join("\n")}\n${sql}`));
    } catch (error) {
      if (!(error instanceof UntranslatableError)) throw error;
      expect(error.message).toMatch(/^policy.polar:\d+:\d+: cannot turn this rule into SQL/);
      tally[write.name === "select" ? "unlistable" : "refused"]++;
      return undefined;
    }
  };

  await db.sql(`begin; ${setup}; set local standard_conforming_strings = ${dice.pick(["on", "off"])}`);
  try {
    for (const { predicate, types: choices, strings } of [...plain.questions, ...plain.questions]) {
      const types = choices.map((each) => dice.pick(each));
      const names = types.map((_, i) => `v${i}`);
      const asked = types.map((type) =>
        dice.some(1, dice.pick([1, 1, 1, 3]), () => dice.pick(type === "String" ? strings : world.idsOf(type))),
      );
      const queryWith = (open: number[]) => ({
        predicate: [predicate, names] as const,
        calls: [],
        constraints: Object.fromEntries(
          names.map((name, i) => [name, { type: types[i], ids: open.includes(i) ? null : asked[i] }]),
        ),
        context_facts: context,
      });
      const holds = (fixed: Record<number, string>) =>
        product(asked.map((ids, i) => (i in fixed ? [fixed[i]] : ids))).some(
          (ids) => authorizer.query({ predicate, args: ids.map((id, i) => ({ type: types[i], id })) }).length > 0,
        );
      const candidates = (i: number) => world.idsOf(types[i]).filter((id) => world.fits({ type: types[i], id }));
      const agree = (found: unknown, expected: unknown, what: string) =>
        expect(found, `${story.join("\n")}\n${what} of ${predicate} ${types} ${JSON.stringify(asked)}`).toEqual(
          expected,
        );

      const check = await run(() => finish(checking(subject, queryWith([]), "allowed")));
      if (check) agree(check, [{ allowed: holds({}) }], "the check");

      for (const [i, type] of types.entries()) {
        const rows = await run(
          () => filterSql(subject, queryWith([i]), names[i], "c0"),
          (sql) =>
            `select ${sql} as passes from unnest($1::${world.sqlTypeOf(type)}[]) with ordinality t0(c0, n) order by n`,
          [[...candidates(i), null]],
        );
        const expected = candidates(i).map((id) => holds({ [i]: id }));
        if (rows)
          agree(
            rows.map(({ passes }) => passes),
            [...expected, false],
            `the filter ${i} on ${candidates(i)}`,
          );
        for (const verdict of rows ? expected : []) tally[`${verdict}`]++;
      }

      const open = [...new Set(dice.some(1, 2, () => dice.below(types.length)))];
      const select = () => finish(selecting(subject, queryWith(open), new Map(open.map((i) => [names[i], names[i]]))));
      const rows = await run(select, (sql) => `select ${open.map((i) => `v${i}::text`)} from (${sql}) t`);
      if (!rows) continue;
      const pairs = product(open.map(candidates));
      agree(
        pairs.filter((ids) =>
          rows.some((row) => open.every((i, k) => [null, ids[k]].includes(row[names[i]] as string))),
        ),
        pairs.filter((ids) => holds(Object.fromEntries(open.map((i, k) => [i, ids[k]])))),
        `the select ${open}`,
      );
      agree(new Set(rows.map((row) => JSON.stringify(row))).size, rows.length, "the distinct rows");
      const strays = rows.filter((row) =>
        open.some(
          (i) =>
            types[i] !== "String" &&
            types[i] !== "Integer" &&
            ![null, ...world.idsOf(types[i])].includes(row[names[i]] as string),
        ),
      );
      agree(strays, [], "the made-up ids");
    }
  } finally {
    await db.sql("rollback");
  }
}

function product(lists: string[][]): string[][] {
  return lists.reduce<string[][]>((all, list) => all.flatMap((ids) => list.map((id) => [...ids, id])), [[]]);
}
