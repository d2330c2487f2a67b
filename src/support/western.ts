/*
 * Nearly any bytes are valid Windows-1252, so what tells another encoding from it is that they spell what no Western
 * text holds. The patterns match bytes, one to a character, as Latin-1 gives them.
 */

const LETTER = String.raw`[A-Za-z\xc0-\xd6\xd8-\xf6\xf8-\xff]`;
/** ƒ † ‡ ˆ ‰ ˜ ¤ ¦ ¨ ¬ ¯ ¶ ¸ */
const RARE_SIGN = String.raw`[\x83\x86-\x89\x98\xa4\xa6\xa8\xac\xaf\xb6\xb8]`;
/** A common kanji or a kana in Shift-JIS. It starts with what Windows-1252 has for punctuation, or for Š, Ž or Œ. */
const KANJI = String.raw`[\x82-\x9f][\x40-\x7b\x7d\x7e\x80-\xfc]`;
/** Western text with the bytes of two kanji: `Žižek`, `“I’m`, `’n’r`, `“a”…`, and punctuation in a row. */
const WESTERN_LOOKALIKE = [
  String.raw`(?:[\x8a\x8c\x8e\x9a\x9c\x9e]${LETTER}){2}`,
  String.raw`[\x84\x85\x91\x93\x95-\x97][A-Za-z][\x8a\x8e\x92\x9a\x9e]${LETTER}|\x92n\x92`,
  String.raw`[\x91\x93].[\x92\x94][\x85\x96\x97\xa0]|[\x85\x91-\x97\xa0]{3}`,
].join("|");

const NOT_WESTERN = new RegExp(
  [
    // A byte that Windows-1252 lacks.
    String.raw`[\x81\x8d\x8f\x90\x9d]`,
    // Four accented letters or signs in a row: Cyrillic, Greek, Chinese, Korean.
    String.raw`[\xa1-\xff]{4}`,
    // The pair that an accented letter is in UTF-8.
    String.raw`\xc3[\xa1-\xbf]`,
    // A sign in the middle of a word, where another code page has a letter or half of a character.
    String.raw`${LETTER}[\x82\x84\xa5\xb3\xb9\xbc-\xbe]${LETTER}|[A-Za-z\x80-\xff]${RARE_SIGN}[@-{\x80-\xff]`,
    String.raw`${RARE_SIGN}(?!${RARE_SIGN})[\xa1-\xff]`,
    // Two kanji.
    `(?<![A-Za-z])(?!${WESTERN_LOOKALIKE})(?:${KANJI}){2}`,
    // One kanji that is a whole value.
    String.raw`(?<![^\r\n\t,;|"])[\x82-\x89\x8b\x91-\x94\x96-\x98\x9b][@\[-\x60{}~\xa1-\xfc](?![^\r\n\t,;|"])`,
  ].join("|"),
);

/** The offset of the first bytes that are plainly not Western text in Windows-1252, or -1. */
export function findNotWestern(bytes: Buffer): number {
  return bytes.toString("latin1").search(NOT_WESTERN);
}
