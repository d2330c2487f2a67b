import type { Problems } from "../diagnostics.js";
import {
  type Assertion,
  type Call,
  type Declaration,
  type Expression,
  type Fixture,
  type Name,
  type RuleNode,
  type Syntax,
  type TestNode,
  TRUE,
  variablesOf,
} from "./ast.js";
import { block } from "./blocks.js";
import { Cursor } from "./cursor.js";
import { call, expression, head } from "./expressions.js";
import { foreign } from "./lexer.js";
import { type PolicySource, Source, type Span } from "./source.js";

const MAX_BYTES = 1024 * 1024;

/** Reads sources as one policy. Throws a PolicyError with the syntax errors of them all. */
export function parse(sources: readonly PolicySource[], problems: Problems): Syntax {
  checkSize(sources, problems);
  const syntax: Syntax = { blocks: [], rules: [], declarations: [], fixtures: [], tests: [] };
  for (const source of sources) {
    const cursor = new Cursor(new Source(source), problems);
    while (cursor.peek().kind !== "end") cursor.statement(() => item(cursor, syntax));
  }
  problems.throwIfErrors();
  return syntax;
}

/** Reads conditions that stand alone. A variable in a call may have a type, as in an assertion. */
export function parseQuery(text: PolicySource, problems: Problems): { body: Expression; span: Span } {
  const cursor = new Cursor(new Source(text), problems, "query");
  const first = cursor.peek();
  let body = TRUE;
  cursor.statement(() => {
    body = expression(cursor, typedCall);
    cursor.accept(";");
    if (cursor.peek().kind !== "end") cursor.expected('"and", "or" or the end of the query');
  });
  problems.throwIfErrors();
  return { body, span: cursor.since(first) };
}

function typedCall(cursor: Cursor): Expression {
  const { call, guards } = head(cursor);
  for (const { term, type } of guards) {
    // The way that the other commands take a value. Here it would be a variable, and quietly match nothing.
    if (term.kind !== "variable" || !/^\p{Lu}/u.test(term.name) || /^\p{Lu}/u.test(type.text)) continue;
    cursor.fail({ ...term.span, end: type.span.end }, `a value is written ${term.name}{"${type.text}"}`);
  }
  return guards.length === 0
    ? call
    : { kind: "and", parts: [...guards.map((guard) => ({ ...guard, exact: true })), call] };
}

function checkSize(sources: readonly PolicySource[], problems: Problems): void {
  const sizes = sources.map(({ text }) => Buffer.byteLength(text));
  const total = sizes.reduce((sum, size) => sum + size, 0);
  const largest = sources[sizes.indexOf(Math.max(...sizes))];
  if (total <= MAX_BYTES || largest === undefined) return;
  const source = new Source({ name: largest.name, text: largest.text.slice(0, 80) });
  problems.abort({ source, start: 0, end: 0 }, `the policy is ${total} bytes long; the limit is 1 MB (${MAX_BYTES})`);
}

function item(cursor: Cursor, syntax: Syntax): void {
  const kind = (["actor", "resource", "global"] as const).find((keyword) => cursor.sees(keyword));
  // Keywords are contextual: `resource(x);` is a fact.
  if (cursor.sees("(", 1)) syntax.rules.push(rule(cursor));
  else if (kind) syntax.blocks.push(block(cursor, kind));
  else if (cursor.accept("declare")) syntax.declarations.push(declaration(cursor));
  else if (cursor.sees("type")) cursor.fail(cursor.peek(), foreign('a "type" rule', 'use "declare"'));
  else if (!cursor.accept("test")) cursor.expected("a rule, a block or a test");
  else if (cursor.accept("fixture")) syntax.fixtures.push(fixture(cursor));
  else syntax.tests.push(test(cursor));
}

function rule(cursor: Cursor): RuleNode {
  const { call, guards } = head(cursor);
  const conditional = cursor.accept("if");
  const body = conditional ? expression(cursor) : TRUE;
  if (!cursor.accept(";")) cursor.expected(conditional ? '"and", "or" or ";"' : '"if" or ";"');
  return { call, guards, body, span: cursor.since(call.span) };
}

function declaration(cursor: Cursor): Declaration {
  const name = cursor.take("name", "a predicate");
  const types = cursor.list("(", ")", () => cursor.take("name", "a type"));
  cursor.expect(";");
  return { name, types };
}

function fixture(cursor: Cursor): Fixture {
  const name = cursor.take("name", "the name of the fixture");
  const facts: Call[] = [];
  cursor.braces(() => facts.push(fact(cursor)));
  return { name, facts };
}

function test(cursor: Cursor): TestNode {
  const name = cursor.take("string", "the name of the test, in quotes");
  const facts: Call[] = [];
  const fixtures: Name[] = [];
  const assertions: Assertion[] = [];
  const setup = (): void => {
    if (cursor.sees("(", 1) || !cursor.accept("fixture")) {
      facts.push(fact(cursor));
      return;
    }
    fixtures.push(cursor.take("name", "the name of a fixture"));
    cursor.expect(";");
  };
  cursor.braces(() => {
    if (assertions.length === 0 && cursor.accept("setup")) cursor.braces(setup);
    else assertions.push(assertion(cursor));
  });
  return { name, facts, fixtures, assertions };
}

function fact(cursor: Cursor): Call {
  const found = call(cursor);
  cursor.expect(";");
  const [variable] = variablesOf(found);
  if (variable) cursor.problems.error(variable.span, "a fact in a test needs a value here, not a variable");
  return found;
}

function assertion(cursor: Cursor): Assertion {
  const first = cursor.peek();
  const negated = cursor.accept("assert_not");
  if (!negated && !cursor.accept("assert")) cursor.expected('"assert" or "assert_not"');
  const { call, guards } = head(cursor);
  const iff = cursor.accept("iff") ? expression(cursor) : undefined;
  const span = cursor.since(first);
  cursor.expect(";");

  const variables = variablesOf(call);
  const second = variables.find(({ name }) => name !== variables[0]?.name);
  if (second) cursor.problems.error(second.span, "an assertion may have only one variable, and this is a second");
  return { call, guards: guards.map((guard) => ({ ...guard, exact: true })), negated, iff, span };
}
