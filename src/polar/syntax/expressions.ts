import type { Value } from "../../facts/fact.js";
import { toId } from "../../facts/ids.js";
import { quote } from "../../facts/print.js";
import {
  ANONYMOUS,
  type Call,
  CLOCK,
  type Expression,
  type Head,
  type Junction,
  type Matches,
  type Operator,
  type TermNode,
} from "./ast.js";
import type { Cursor } from "./cursor.js";
import { foreign, type Token } from "./lexer.js";

const OPERATORS: readonly Operator[] = ["=", "!=", "<", "<=", ">", ">="];

/** `a or b and (c or d)`, with `and` binding tighter. Shorthand and longhand differ only in their operands. */
export function junction<T>(cursor: Cursor, operand: () => T, join: (junction: Junction<T>) => T): T {
  const joined = (kind: "and" | "or", part: () => T): T => {
    const first = part();
    const parts = [first];
    while (cursor.accept(kind)) parts.push(part());
    return parts.length === 1 ? first : join({ kind, parts });
  };
  return cursor.nested(() => joined("or", () => joined("and", operand)));
}

export function expression(cursor: Cursor, readCall: (cursor: Cursor) => Expression = call): Expression {
  return junction<Expression>(
    cursor,
    () => condition(cursor, readCall),
    (joined) => joined,
  );
}

export function call(cursor: Cursor, argument = (): TermNode => term(cursor)): Call {
  const name = cursor.take("name", "a predicate");
  const args = cursor.list("(", ")", argument);
  return { kind: "call", name: name.text, args, span: cursor.since(name.span) };
}

export function head(cursor: Cursor): Head {
  const guards: Matches[] = [];
  const parameter = (): TermNode => {
    const found = term(cursor);
    if (found.kind === "variable" && cursor.accept(":")) guards.push(matches(cursor, found));
    return found;
  };
  return { call: call(cursor, parameter), guards };
}

function condition(cursor: Cursor, readCall: (cursor: Cursor) => Expression): Expression {
  const first = cursor.peek();
  if (cursor.accept("not")) {
    return { kind: "not", operand: cursor.nested(() => condition(cursor, readCall)), span: cursor.since(first) };
  }
  if (cursor.accept("(")) {
    const inner = expression(cursor, readCall);
    cursor.expect(")");
    return inner;
  }
  if (first.kind === "name" && cursor.sees("(", 1)) {
    if (first.text === "forall") cursor.fail(first, foreign('"forall"', 'write "not (a and not b)"'));
    return readCall(cursor);
  }

  const left = term(cursor, "a condition");
  if (cursor.accept("matches")) return matches(cursor, left);
  if (cursor.accept("in")) {
    // In `role in user.roles`, the dot is the fault to name.
    if (cursor.peek().kind === "name" && cursor.peek(1).kind === "invalid") cursor.next();
    if (!cursor.sees("[")) cursor.expected('a list, as in ["a", "b"]');
    return { kind: "in", term: left, list: cursor.list("[", "]", () => term(cursor)) };
  }
  const operator = OPERATORS.find((candidate) => cursor.accept(candidate));
  if (operator) return { kind: "compare", operator, left, right: term(cursor) };
  if (left.kind === "literal" && left.value.type === "Boolean") {
    return { kind: left.value.id === "true" ? "and" : "or", parts: [] };
  }
  if (first.kind === "name" && first.text === "cut") cursor.fail(first, foreign('"cut"', "remove it"));
  return cursor.expected('a comparison, "in" or "matches"');
}

function matches(cursor: Cursor, term: TermNode): Matches {
  const type = cursor.take("name", "a type");
  if (cursor.sees("{")) cursor.fail(cursor.peek(), foreign("a pattern with fields", "name the type alone"));
  return { kind: "matches", term, type };
}

function term(cursor: Cursor, what = "a value or a variable"): TermNode {
  const found = bareTerm(cursor, what);
  // The lexer reads `n -1` as a name and a negative number.
  const next = cursor.peek();
  if (cursor.sees("mod") || cursor.sees("rem") || (next.kind === "integer" && next.text.startsWith("-"))) {
    cursor.fail(next, foreign());
  }
  return found;
}

function bareTerm(cursor: Cursor, what: string): TermNode {
  const first = cursor.peek();
  const type = primitiveType(first);
  if (type) return { kind: "literal", value: value(cursor, type), span: first };
  if (first.kind !== "name") return cursor.expected(what);
  cursor.next();

  if (cursor.accept("{")) {
    if (first.text === "Actor" || first.text === "Resource") {
      cursor.problems.error(first, `${first.text} is abstract and has no values; name a declared type`);
    }
    if (!primitiveType(cursor.peek())) cursor.expected(`an id, as in ${first.text}{"id"}`);
    const literal = value(cursor, first.text);
    cursor.expect("}");
    return { kind: "literal", value: literal, span: cursor.since(first) };
  }
  if (first.text === "new" && cursor.peek().kind === "name" && (cursor.sees("(", 1) || cursor.sees("{", 1))) {
    cursor.fail(first, foreign('"new"', 'write Type{"id"}'));
  }
  if (first.text.startsWith("@") && first.text !== CLOCK) {
    cursor.fail(first, `${first.text} is unknown; the only built-in value is ${CLOCK}`);
  }
  return { kind: "variable", name: first.text === "_" ? `${ANONYMOUS}${first.start}` : first.text, span: first };
}

function primitiveType({ kind, text }: Token): string | undefined {
  if (kind === "string") return "String";
  if (kind === "integer") return "Integer";
  return kind === "name" && (text === "true" || text === "false") ? "Boolean" : undefined;
}

/** Reads the next token as an id. Integers and Booleans get their one spelling, so that equal values have equal ids. */
function value(cursor: Cursor, type: string): Value {
  const token = cursor.next();
  if (type !== "Integer" && type !== "Boolean") return { type, id: token.text };
  const result = toId(type, token.text);
  return "id" in result ? { type, id: result.id } : cursor.fail(token, `${quote(token.text)} ${result.problem}`);
}
