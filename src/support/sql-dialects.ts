/** As much of a SQL dialect as it takes to tell code from a comment or a literal. */
export interface Dialect {
  readonly comment: RegExp;
  readonly quoted: RegExp;
}

export const DIALECTS: Readonly<Record<"postgres" | "mysql", Dialect>> = {
  postgres: {
    comment: /--[^\r\n]*|\/\*(?:\/\*.*?\*\/|(?!\/\*).)*?\*\//s,
    quoted: /[eE]'(?:[^'\\]|\\.|'')*'|'[^']*'|"[^"]*"|(?<tag>\$(?:[a-zA-Z_]\w*)?\$).*?\k<tag>/s,
  },
  mysql: {
    // The server runs what is inside a comment that starts with `!` or `M!`.
    comment: /(?:#|--(?=\s|$))[^\n]*|\/\*(?!M?!).*?\*\//s,
    quoted: /'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`/s,
  },
};

/** The words, signs and literals of a query, each with its offset, without its spaces and comments. */
export function tokensOf(query: string, { comment, quoted }: Dialect): RegExpExecArray[] {
  const token = new RegExp(String.raw`(?<blank>\s+|${comment.source})|${quoted.source}|[\w$\x80-\uffff]+|.`, "gs");
  return [...query.matchAll(token)].filter((found) => found.groups?.blank === undefined);
}
