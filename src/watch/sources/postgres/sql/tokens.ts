import { DIALECT } from "../../../../sources/postgres/session.js";

export interface Token {
  readonly kind: "word" | "quoted name" | "literal" | "sign";
  /** A name as the catalog has it; anything else as it is written. */
  readonly value: string;
  readonly start: number;
  readonly end: number;
}

const TOKEN = new RegExp(
  String.raw`(?<blank>\s+|${DIALECT.comment.source})|(?<name>(?:"[^"]*")+)|(?<literal>${DIALECT.quoted.source})|` +
    String.raw`(?<word>[\w$\x80-\uffff]+)|.`,
  "gs",
);

/** Enough of PostgreSQL's lexer to find names and keywords, without the weight of its parser. */
export function tokenize(sql: string): Token[] {
  return [...sql.matchAll(TOKEN)].flatMap(({ 0: text, index: start, groups = {} }): Token[] => {
    const place = { start, end: start + text.length };
    if (groups.blank) return [];
    if (groups.name) return [{ kind: "quoted name", value: text.slice(1, -1).replaceAll('""', '"'), ...place }];
    if (groups.word) return [{ kind: "word", value: text.replace(/[A-Z]+/g, (part) => part.toLowerCase()), ...place }];
    return [{ kind: groups.literal ? "literal" : "sign", value: text, ...place }];
  });
}

export function isName({ kind }: Token): boolean {
  return kind === "word" || kind === "quoted name";
}

/** Whether the token is this keyword or sign. */
export function is(token: Token | undefined, text: string): boolean {
  return token?.value === text && token.kind !== "quoted name";
}
