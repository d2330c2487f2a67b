import { quote } from "../../facts/print.js";
import type { Problems } from "../diagnostics.js";
import type { Name } from "./ast.js";
import { type Token, tokenize } from "./lexer.js";
import type { Source, Span } from "./source.js";

const MAX_NESTING = 100;

/** Unwinds to the enclosing statement once a syntax error has been recorded. */
class Abandoned extends Error {}

/** A position in a source's tokens, with the moves that every part of the grammar shares. */
export class Cursor {
  readonly #tokens: readonly Token[];
  readonly #end: Token;
  #position = 0;
  #nesting = 0;

  constructor(
    source: Source,
    readonly problems: Problems,
    private readonly whole: "file" | "query" = "file",
  ) {
    this.#tokens = tokenize(source);
    const end = this.#tokens.at(-1)?.end ?? 0;
    this.#end = { kind: "end", text: "", source, start: end, end };
  }

  peek(ahead = 0): Token {
    return this.#tokens[this.#position + ahead] ?? this.#end;
  }

  next(): Token {
    const token = this.peek();
    this.#position++;
    return token;
  }

  /** Whether a symbol or keyword comes next. Keywords are contextual, so they are lexed as names. */
  sees(text: string, ahead = 0): boolean {
    const token = this.peek(ahead);
    return token.text === text && (token.kind === "symbol" || token.kind === "name");
  }

  accept(text: string): boolean {
    const found = this.sees(text);
    if (found) this.#position++;
    return found;
  }

  expect(text: string): void {
    if (!this.accept(text)) this.expected(`"${text}"`);
  }

  take(kind: "name" | "string", what: string): Name {
    if (this.peek().kind !== kind || (kind === "name" && this.peek().text.startsWith("@"))) this.expected(what);
    const span = this.next();
    return { text: span.text, span };
  }

  /** From the start of `first` to the end of the last token read. */
  since(first: Span): Span {
    return { source: first.source, start: first.start, end: this.peek(-1).end };
  }

  /** Items between brackets, parted by commas, with an optional comma at the end. */
  list<T>(open: string, close: string, item: () => T): T[] {
    const items: T[] = [];
    this.expect(open);
    while (!this.accept(close)) {
      items.push(item());
      if (!this.accept(",") && !this.sees(close)) this.expected(`"," or "${close}"`);
    }
    return items;
  }

  /** Statements between braces. */
  braces(statement: () => void): void {
    this.expect("{");
    while (!this.sees("}") && this.peek().kind !== "end") this.statement(statement);
    this.expect("}");
  }

  /** Reads one statement. After a syntax error it skips the rest of it, so that later errors are found too. */
  statement(read: () => void): void {
    const [start, nesting] = [this.#position, this.#nesting];
    try {
      read();
    } catch (error) {
      if (!(error instanceof Abandoned)) throw error;
      this.#nesting = nesting;
      this.#skipStatement(start);
    }
  }

  /** Bounds the depth of the tree, and with it the stack that any later pass needs. */
  nested<T>(read: () => T): T {
    if (++this.#nesting > MAX_NESTING) {
      this.problems.abort(this.peek(), `conditions are nested more than ${MAX_NESTING} deep`);
    }
    const result = read();
    this.#nesting--;
    return result;
  }

  expected(what: string): never {
    const token = this.peek();
    if (token.kind === "invalid") this.fail(token, token.text);
    const descriptions: Partial<Record<Token["kind"], string>> = {
      end: `the end of the ${this.whole}`,
      string: "a string",
    };
    this.fail(token, `expected ${what}, found ${descriptions[token.kind] ?? quote(token.text)}`);
  }

  fail(span: Span, message: string): never {
    this.problems.error(span, message);
    throw new Abandoned();
  }

  #skipStatement(start: number): void {
    const failedAt = this.#position;
    let depth = 0;
    for (this.#position = start; this.peek().kind !== "end"; this.#position++) {
      const past = this.#position >= failedAt;
      if (this.sees("{")) depth++;
      if (this.sees("}") && --depth < 0 && this.#position > start) return;
      // A brace that closes a block ends its line; one that closes a literal is followed by more.
      const closesBlock = this.sees("}") && this.#endsLine() && !this.sees(")", 1) && !this.sees(";", 1);
      if (past && depth <= 0 && (this.sees(";") || closesBlock)) break;
    }
    this.#position++;
  }

  #endsLine(): boolean {
    const { source, end } = this.peek();
    return source.text.slice(end, this.peek(1).start).includes("\n");
  }
}
