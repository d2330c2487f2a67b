import type { Alias, FuncCall, Node, SelectStmt } from "libpg-query";
import { type Attribute, Unstreamable } from "../catalog/catalog.js";
import { type Equalities, equalitiesOf, type TypeEquality } from "../catalog/equality.js";
import type { Reader } from "../connection/session.js";
import type { Shape } from "./shape.js";
import { namesOf, nodesOf } from "./tree.js";

/** Why two equal values of an expression may differ in their text. Of two causes, the higher number counts. */
type Ambiguity = number;
const NONE: Ambiguity = 0;
/** A cast to text removes this cause. */
const BY_TYPE: Ambiguity = 1;
/** A cast or a function passes this cause on. Only `collate` removes it. */
const BY_COLLATION: Ambiguity = 2;

const WHOLE_NUMBER_TYPE = /^numeric\(\d+,0\)$/;
/** These take text out of JSON. */
const TEXT_OPERATORS = new Set(["->>", "#>>"]);

/** One item of a select list. */
interface Output {
  readonly name: string | undefined;
  readonly ambiguity: Ambiguity;
  readonly isStar?: boolean;
}

/**
 * Throws `Unstreamable` for a query that merges equal values which can differ in their text, such as `Ida` and `ida` in
 * `citext`, or `1.0` and `1.00`. The plan decides which spelling survives a `union`, `intersect`, `distinct` or
 * `group by`. So a row can change its spelling through a change that does not nominate it, and narrowing would miss that.
 */
export async function checkSpelling(shape: Shape, reader: Reader): Promise<void> {
  const selects = shape.selects.map(({ node }) => node);
  if (!selects.some(mergingClauseOf)) return;
  const columns = shape.mentions.flatMap(({ table }) => table.columns);
  const nodes = selects.flatMap((select) => [...nodesOf(select)]);
  const names = nodes.flatMap((node) => ("String" in node ? (node.String.sval ?? []) : []));
  const typeOids = columns.map(({ typeOid }) => typeOid);
  const analysis = new AmbiguityAnalysis(shape, await equalitiesOf(reader, typeOids, names));

  for (const select of selects) {
    const ambiguity = analysis.visit(select);
    const clause = mergingClauseOf(select);
    if (clause === undefined || ambiguity === NONE) continue;
    const cause =
      ambiguity === BY_COLLATION
        ? 'under a nondeterministic collation; add `collate "C"` to them'
        : "as in citext or numeric; cast them to text";
    throw new Unstreamable(`it uses \`${clause}\` on values that can be equal though their text differs, ${cause}`);
  }
}

function mergingClauseOf({ op, all, distinctClause, groupClause }: SelectStmt): string | undefined {
  if (op === "SETOP_INTERSECT") return "intersect";
  if (op === "SETOP_UNION" && !all) return "union";
  if (distinctClause) return "distinct";
  return groupClause ? "group by" : undefined;
}

/**
 * Works out which expressions are ambiguous, from the syntax tree and without resolving names. Invariant: it errs only
 * towards ambiguity. A name is as ambiguous as the worst column that has it, and an unknown name is ambiguous.
 */
class AmbiguityAnalysis {
  readonly #names = new Map<string, Ambiguity>();
  readonly #outputs = new Map<SelectStmt, readonly Output[]>();

  constructor(
    private readonly shape: Shape,
    private readonly equalities: Equalities,
  ) {
    for (const { table } of shape.mentions) {
      for (const column of table.columns) this.#define(column.name, this.#ofColumn(column));
    }
  }

  /** The ambiguity of what a select yields or groups by. The selects that it reads from must have been visited. */
  visit(select: SelectStmt): Ambiguity {
    const outputs = this.#outputsOf(select);
    this.#outputs.set(select, outputs);
    for (const { name, ambiguity } of outputs) this.#define(name, ambiguity);
    return Math.max(worstOf(outputs), this.#ofExpression(select.groupClause));
  }

  #outputsOf({ larg, rarg, fromClause = [], targetList = [], valuesLists }: SelectStmt): readonly Output[] {
    if (larg && rarg) return this.#combine(this.#outputs.get(larg) ?? [], this.#outputs.get(rarg) ?? []);
    if (valuesLists) return [{ name: undefined, ambiguity: this.#ofExpression(valuesLists), isStar: true }];
    const ofAllColumns = Math.max(NONE, ...fromClause.map((item) => this.#visitFromItem(item)));
    return targetList.map((target) => {
      const { name, val } = "ResTarget" in target ? target.ResTarget : {};
      const fields = val && "ColumnRef" in val ? namesOf(val.ColumnRef.fields) : [];
      const isStar = fields.includes(undefined);
      const isBareStar = isStar && fields.length === 1;
      const ambiguity = isBareStar ? ofAllColumns : this.#ofExpression(val);
      return { name: name ?? implicitNameOf(val), ambiguity, isStar };
    });
  }

  /** A set operation has the names of its left side, and the values of both. A star hides which value has which name. */
  #combine(left: readonly Output[], right: readonly Output[]): Output[] {
    const worst = worstOf([...left, ...right]);
    const hasStar = (outputs: readonly Output[]): boolean => outputs.some(({ isStar }) => isStar);
    if (hasStar(left)) for (const name of this.#names.keys()) this.#define(name, worst);
    return left.map((output, i) => {
      const other = hasStar(left) || hasStar(right) ? worst : (right[i]?.ambiguity ?? worst);
      return { ...output, ambiguity: Math.max(output.ambiguity, other) };
    });
  }

  /** Notes the names that an item of `from` gives its columns, and returns the ambiguity of the worst column. */
  #visitFromItem(item: Node | undefined): Ambiguity {
    if (item === undefined) return NONE;
    if ("JoinExpr" in item) {
      const { larg, rarg, alias } = item.JoinExpr;
      return this.#defineColumns(alias, Math.max(this.#visitFromItem(larg), this.#visitFromItem(rarg)));
    }
    if ("RangeSubselect" in item) {
      const { subquery, alias } = item.RangeSubselect;
      return this.#defineColumns(alias, this.#ofExpression(subquery));
    }
    if ("RangeVar" in item) {
      const source = this.shape.sources.get(item.RangeVar);
      const ofTable = this.shape.mentions.find(({ node }) => node === item.RangeVar)?.table.columns ?? [];
      const ambiguity = Math.max(this.#ofExpression(source?.query), ...ofTable.map((column) => this.#ofColumn(column)));
      for (const name of namesOf(source?.columnNames)) this.#define(name, ambiguity);
      return this.#defineColumns(item.RangeVar.alias, ambiguity);
    }
    if (!("RangeFunction" in item) || item.RangeFunction.coldeflist) return this.#unknown;
    const { functions, alias } = item.RangeFunction;
    const ambiguity = this.#ofExpression(functions);
    // The one column of a function takes the alias as its name. Those of the JSON functions have names of their own.
    for (const name of [alias?.aliasname, "key", "value"]) this.#define(name, ambiguity);
    return this.#defineColumns(alias, ambiguity);
  }

  #ofExpression(tree: unknown): Ambiguity {
    if (typeof tree !== "object" || tree === null) return NONE;
    const node = tree as Node;
    if ("SelectStmt" in node) return worstOf(this.#outputs.get(node.SelectStmt) ?? []);
    if ("ColumnRef" in node) return this.#ofName(namesOf(node.ColumnRef.fields).at(-1));
    if ("A_Const" in node) return node.A_Const.fval?.fval?.match(/[.e]/i) ? BY_TYPE : NONE;
    if ("FuncCall" in node) return this.#ofCall(node.FuncCall);
    if ("CaseWhen" in node) return this.#ofExpression(node.CaseWhen.result);
    if ("TypeCast" in node) {
      const name = namesOf(node.TypeCast.typeName?.names).at(-1);
      const types = this.equalities.types.filter((type) => type.name === name);
      return Math.max(collationOnly(this.#ofExpression(node.TypeCast.arg)), ...types.map(ofType));
    }
    if ("CollateClause" in node) {
      const name = namesOf(node.CollateClause.collname).at(-1) ?? "";
      if (this.equalities.nondeterministicCollations.has(name)) return BY_COLLATION;
      // Only a type can be left. A nondeterministic collation is taken to be on plain text, as citext needs none.
      const ambiguity = this.#ofExpression(node.CollateClause.arg);
      return ambiguity === BY_COLLATION ? NONE : ambiguity;
    }
    const ofParts = Math.max(NONE, ...Object.values(tree).map((part) => this.#ofExpression(part)));
    const operator = "A_Expr" in node ? namesOf(node.A_Expr.name).at(-1) : undefined;
    return TEXT_OPERATORS.has(operator ?? "") ? collationOnly(ofParts) : ofParts;
  }

  /** Where the functions of one name return different types, the type of the arguments picks one. */
  #ofCall({ funcname, args }: FuncCall): Ambiguity {
    const name = namesOf(funcname).at(-1) ?? "";
    const results = this.equalities.types.filter(({ returnedBy }) => returnedBy.includes(name));
    const ofArguments = this.#ofExpression(args);
    if (results.every(({ hasOneSpelling }) => hasOneSpelling)) return collationOnly(ofArguments);
    const followsArguments = results.some(({ hasOneSpelling, isPolymorphic }) => hasOneSpelling || isPolymorphic);
    return followsArguments ? ofArguments : Math.max(BY_TYPE, ofArguments);
  }

  #ofColumn({ type, typeOid, hasNondeterministicCollation }: Attribute): Ambiguity {
    if (hasNondeterministicCollation) return BY_COLLATION;
    if (WHOLE_NUMBER_TYPE.test(type)) return NONE;
    const found = this.equalities.types.find(({ oid }) => oid === typeOid);
    return found ? ofType(found) : BY_TYPE;
  }

  #ofName(name: string | undefined): Ambiguity {
    return (name === undefined ? undefined : this.#names.get(name)) ?? this.#unknown;
  }

  get #unknown(): Ambiguity {
    return Math.max(BY_TYPE, ...this.#names.values());
  }

  #defineColumns(alias: Alias | undefined, ambiguity: Ambiguity): Ambiguity {
    for (const name of namesOf(alias?.colnames)) this.#define(name, ambiguity);
    return ambiguity;
  }

  #define(name: string | undefined, ambiguity: Ambiguity): void {
    if (name !== undefined) this.#names.set(name, Math.max(this.#names.get(name) ?? NONE, ambiguity));
  }
}

function ofType({ hasOneSpelling, hasNondeterministicCollation }: TypeEquality): Ambiguity {
  if (hasNondeterministicCollation) return BY_COLLATION;
  return hasOneSpelling ? NONE : BY_TYPE;
}

/** What is left of an ambiguity when the value becomes text. */
function collationOnly(ambiguity: Ambiguity): Ambiguity {
  return ambiguity === BY_COLLATION ? BY_COLLATION : NONE;
}

function worstOf(outputs: readonly Output[]): Ambiguity {
  return Math.max(NONE, ...outputs.map(({ ambiguity }) => ambiguity));
}

/** The name that the server gives an item of a select list that has no `as`. */
function implicitNameOf(node: Node | undefined): string | undefined {
  if (node === undefined) return undefined;
  if ("ColumnRef" in node) return namesOf(node.ColumnRef.fields).at(-1);
  if ("FuncCall" in node) return namesOf(node.FuncCall.funcname).at(-1);
  if ("TypeCast" in node) return implicitNameOf(node.TypeCast.arg);
  if ("CollateClause" in node) return implicitNameOf(node.CollateClause.arg);
  if ("A_Indirection" in node) return implicitNameOf(node.A_Indirection.arg);
  return "CaseExpr" in node ? implicitNameOf(node.CaseExpr.defresult) : undefined;
}
