/**
 * The allow-list. It passes a query in which more rows in a table can only give more rows, or, under one `not exists`,
 * only fewer. Then each row that comes or goes does so through a changed row, and `restrictions.ts` can find it from there.
 */

import { type BoolExpr, type JoinExpr, type Node, parse, type RangeVar, type SelectStmt } from "libpg-query";
import pg from "pg";
import { messageOf } from "../../../../facts/errors.js";
import { DIALECT } from "../../../../sources/postgres/session.js";
import { toStatement } from "../../../../sources/sql.js";
import { callsOf } from "../catalog/calls.js";
import { type Catalog, type Table, Unstreamable } from "../catalog/catalog.js";
import { type Edit, Text } from "../sql/text.js";
import { is } from "../sql/tokens.js";
import { alone, banOf, namesOf, nodesOf } from "./tree.js";

/** What lies between the top of the query and a place in it. */
interface Path {
  /** The `not exists` around it. */
  readonly negation?: BoolExpr;
  /** The sides of unions that it is not in, and those that it is. */
  readonly rivals: readonly SelectStmt[];
  readonly branches: readonly SelectStmt[];
  /** Edits after which only the rows that depend on this place are left. */
  readonly focus: readonly Edit[];
}

/** One place where a table is named. */
export interface Mention extends Path {
  readonly table: Table;
  /** The query or the view that names the table, and the parser's node for the name. */
  readonly text: Text;
  readonly node: RangeVar;
  readonly rename: (name: string) => Edit;
}

export interface NamedQuery {
  readonly query: Node | undefined;
  /** The names that a `with` query gives its columns, if it does. */
  readonly columnNames?: readonly Node[];
}

export interface Shape {
  readonly query: Text;
  readonly mentions: Mention[];
  /** Each after those that it uses. */
  readonly views: { readonly text: Text; readonly rename: (name: string) => Edit }[];
  /** Every select of the query and its views, each after those that it reads from. */
  readonly selects: { readonly text: Text; readonly node: SelectStmt }[];
  /** What each name of a view or of a `with` query stands for. */
  readonly sources: Map<RangeVar, NamedQuery>;
  /** Edits that any renaming needs. */
  readonly edits: Edit[];
}

interface Place extends Path {
  readonly text: Text;
  readonly ctes: ReadonlyMap<string, NamedQuery & { readonly ctes: Place["ctes"] }>;
  /** Why no table may be read here. */
  readonly ban?: string;
}

const SYSTEM_COLUMNS = new Set(["tableoid", "ctid", "xmin", "xmax", "cmin", "cmax"]);
const OUTER_JOIN = "an outer join; use an inner join, or a union of it and a `not exists`";
const SUBQUERY = "a subquery other than `exists`, `not exists` or `in` in a condition; use one of those, or a join";

/** Throws `Unstreamable` for a query that is not on the list. */
export async function shapeOf(query: string, catalog: Catalog): Promise<Shape> {
  const shape: Shape = { query: new Text(query), mentions: [], views: [], selects: [], sources: new Map(), edits: [] };
  const usedCtes = new Set<unknown>();

  async function statement(text: Text, path: Omit<Place, "text" | "ctes">): Promise<Node | undefined> {
    const { opaque, aggregate } = await callsOf(catalog.session, text.tokens);
    if (opaque) throw new Unstreamable(opaque);
    const { stmts } = await parse(text.sql).catch((error: unknown) =>
      refuse(`syntax unknown to us (${messageOf(error)})`),
    );
    const root = stmts?.[0]?.stmt;
    await subquery(root, { ...path, text, ctes: new Map() });
    if (aggregate) refuse(`the aggregate ${aggregate}()`);
    return root;
  }

  function subquery(node: Node | undefined, place: Place): Promise<void> {
    return node && "SelectStmt" in node ? select(node.SelectStmt, place) : refuse("a statement that is no select");
  }

  async function select(node: SelectStmt, outer: Place): Promise<void> {
    const { withClause, larg, rarg, fromClause = [], whereClause, ...rest } = node;
    if (withClause?.recursive) refuse("recursion");
    let { ctes } = outer;
    for (const cte of withClause?.ctes ?? []) {
      if (!("CommonTableExpr" in cte)) continue;
      const { ctename = "", ctequery, aliascolnames } = cte.CommonTableExpr;
      ctes = new Map(ctes).set(ctename, { query: ctequery, columnNames: aliascolnames, ctes });
    }
    const place = { ...outer, ctes, ban: outer.ban ?? banOf(node) };
    if (larg && rarg) {
      await branch(larg, node.op === "SETOP_UNION" ? [rarg] : [], place);
      await branch(rarg, node.op === "SETOP_UNION" ? [larg] : [], place);
    }
    for (const item of fromClause) await from(item, place);
    await condition(whereClause, place);
    await value(rest, place);
    shape.selects.push({ text: place.text, node });
  }

  function branch(side: SelectStmt, rivals: readonly SelectStmt[], place: Place): Promise<void> {
    return select(side, { ...place, rivals: [...place.rivals, ...rivals], branches: [...place.branches, side] });
  }

  async function from(node: Node | undefined, place: Place): Promise<void> {
    if (!node) return;
    if ("RangeVar" in node) return relation(node.RangeVar, place);
    if ("RangeSubselect" in node) return subquery(node.RangeSubselect.subquery, place);
    if ("JoinExpr" in node) return join(node.JoinExpr, place);
    return "RangeTableSample" in node ? refuse("`tablesample`") : value(node, place);
  }

  async function join({ jointype, larg, rarg, quals }: JoinExpr, place: Place): Promise<void> {
    const nullable = { ...place, ban: OUTER_JOIN };
    await from(larg, jointype === "JOIN_INNER" || jointype === "JOIN_LEFT" ? place : nullable);
    await from(rarg, jointype === "JOIN_INNER" || jointype === "JOIN_RIGHT" ? place : nullable);
    await condition(quals, jointype === "JOIN_INNER" ? place : nullable);
  }

  async function relation(node: RangeVar, place: Place): Promise<void> {
    const { schemaname, relname = "", inh, alias, location } = node;
    const cte = schemaname === undefined ? place.ctes.get(relname) : undefined;
    if (cte) {
      const again = usedCtes.has(cte) ? `\`with ${relname}\` twice; make it a view` : undefined;
      usedCtes.add(cte);
      shape.sources.set(node, cte);
      return subquery(cte.query, { ...place, ctes: cte.ctes, ban: place.ban ?? again });
    }
    if (place.ban) refuse(place.ban);
    const name = [schemaname ?? [], relname].flat().map(pg.escapeIdentifier).join(".");
    const found = await catalog.find(name, inh === true);

    const { text } = place;
    const first = text.at(location);
    let last = first;
    while (is(text.tokens[last + 1], ".")) last += 2;
    if (is(text.tokens[last + 1], "*")) last++;
    const isBare = is(text.tokens[first - (is(text.tokens[first - 1], "only") ? 2 : 1)], "table");
    const as = alias || isBare ? "" : ` as ${pg.escapeIdentifier(relname)}`;
    const rename = (to: string): Edit => text.replace(first, last, to + as);
    if (typeof found !== "string") {
      shape.mentions.push({ ...place, table: found, node, rename });
      return;
    }
    const view = new Text(toStatement(found, DIALECT).text);
    const definition = await statement(view, place);
    shape.sources.set(node, { query: definition });
    shape.views.push({ text: view, rename });
  }

  async function condition(node: Node | undefined, place: Place): Promise<void> {
    if (node && "SubLink" in node && /^(?:EXISTS|ANY)_/.test(node.SubLink.subLinkType ?? "")) {
      await value(node.SubLink.testexpr, place);
      return subquery(node.SubLink.subselect, place);
    }
    if (!node || !("BoolExpr" in node)) return value(node, place);
    const { boolop, args = [], location } = node.BoolExpr;
    const focused = (edits: Edit[]): Place => ({ ...place, focus: [...place.focus, ...edits] });
    for (const [i, arg] of args.entries()) {
      if (boolop !== "NOT_EXPR") {
        await condition(arg, focused(boolop === "OR_EXPR" ? alone(args, i, place.text) : []));
      } else if (!("SubLink" in arg && arg.SubLink.subLinkType === "EXISTS_SUBLINK")) {
        await value(arg, { ...place, ban: place.ban ?? "a subquery under `not`, such as `not in`; use `not exists`" });
      } else {
        const not = place.text.at(location);
        const ban = place.ban ?? (place.negation && "a `not exists` inside another");
        await condition(arg, { ...focused([place.text.replace(not, not, "")]), negation: node.BoolExpr, ban });
      }
    }
  }

  /** Any other part of the tree, in which no table may be read. */
  async function value(tree: unknown, place: Place): Promise<void> {
    for (const node of nodesOf(tree)) {
      if ("SelectStmt" in node) await select(node.SelectStmt, { ...place, ban: place.ban ?? SUBQUERY });
      if ("FuncCall" in node && node.FuncCall.over) refuse("a window function");
      if ("JsonArrayAgg" in node || "JsonObjectAgg" in node) refuse("an aggregate");
      const column = "ColumnRef" in node ? namesOf(node.ColumnRef.fields).at(-1) : undefined;
      if (column !== undefined && SYSTEM_COLUMNS.has(column)) refuse(`the system column ${column}`);
      if ("ColumnRef" in node && node.ColumnRef.fields?.length === 3) {
        // Only a real table answers to schema.table.column.
        const schema = place.text.at(node.ColumnRef.location);
        shape.edits.push(place.text.replace(schema, schema + 1, ""));
      }
    }
  }

  await statement(shape.query, { rivals: [], branches: [], focus: [] });
  return shape;
}

function refuse(what: string): never {
  throw new Unstreamable(`it uses ${what}`);
}
