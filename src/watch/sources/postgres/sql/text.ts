import { is, type Token, tokenize } from "./tokens.js";

/** Text to put in the place of a stretch of a query. */
export interface Edit {
  readonly of: Text;
  readonly start: number;
  readonly end: number;
  readonly text: string;
}

/**
 * The query, or a view in one place where it is used. It is edited as text, at the places that the parser gives, so
 * all else reaches the server as it was written.
 */
export class Text {
  readonly tokens: readonly Token[];
  readonly #bytes: Buffer;

  constructor(readonly sql: string) {
    this.tokens = tokenize(sql);
    this.#bytes = Buffer.from(sql);
  }

  /** The index of the token at a location, which the parser counts in bytes. */
  at(location = 0): number {
    const start = this.#bytes.toString("utf8", 0, location).length;
    return this.tokens.findIndex((token) => token.end > start);
  }

  /** The index of the last such keyword before a location. */
  before(keyword: string, location: number): number {
    return this.tokens.slice(0, this.at(location)).findLastIndex((token) => is(token, keyword));
  }

  replace(first: number, last: number, text: string): Edit {
    const [start, end] = [this.tokens[first]?.start, this.tokens[last]?.end];
    if (start === undefined || end === undefined) throw new RangeError("the parser named a place that is not there");
    return { of: this, start, end, text: ` ${text} ` };
  }

  edited(edits: readonly Edit[]): string {
    const own = new Map(edits.filter((edit) => edit.of === this).map((edit) => [edit.start, edit]));
    return [...own.values()]
      .sort((a, b) => b.start - a.start)
      .reduce((sql, { start, end, text }) => sql.slice(0, start) + text + sql.slice(end), this.sql);
  }
}
