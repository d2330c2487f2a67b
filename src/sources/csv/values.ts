import { quote } from "../../facts/print.js";
import { encodeCell } from "../../facts/rows.js";
import type { Doubts } from "./doubts.js";

const LIST_IT = 'was taken as an id; list it in "null_values" if it means no value';

/** Ids that are passed on as they are, but are most likely not what was meant. */
const SPOILED = [
  { pattern: /^[+-]?\d(?:[.,]\d+)?[Ee]\+\d+$/, reason: "looks like a number that a spreadsheet has rounded" },
  { pattern: /^=".*"$/, reason: "looks like a spreadsheet formula, and was taken as it is written" },
  { pattern: /\ufffd/, reason: "holds U+FFFD, the mark of a character lost in an earlier conversion" },
  { pattern: /.\ufeff/, reason: "holds a byte-order mark, as when a file is added to one with no last line break" },
  // biome-ignore lint/suspicious/noControlCharactersInRegex: they are what is looked for
  { pattern: /[\x1a\x1b]/, reason: "holds a DOS end-of-file mark or a terminal's escape code" },
];

/** What programs write in place of a value. Words that are often real ids, such as `NA` and `none`, are not here. */
const PLACEHOLDERS = [
  {
    pattern:
      /^(?:NULL|[Nn]ull|[(<[](?:NULL|null|nil|blank|empty)[)>\]]|\\N|None|NaN|nan|NaT|<NA>|N\/A|n\/a|undefined)$/,
    reason: `looks like a missing value, but ${LIST_IT}`,
  },
  {
    // Each language has its own words between the signs.
    pattern: /^(?:#[¡¿]?[\p{Lu}/]{3,}0?[!?]|#\p{Lu}\/\p{Lu}|#NV|#{4,}|Err:5\d\d)$/u,
    reason: `looks like a spreadsheet's error, but ${LIST_IT}`,
  },
  {
    // PowerShell, JavaScript, Power Query, PHP, Java, Perl, Python and Ruby.
    pattern:
      /^(?:System\.(?:[\w.]+\[\]|Object|Collections\..+|Data\.DataRow\w*)|\[object \w+\].*|\[(?:List|Record|Table)\]|Array|\[(?:L[\w.]+;|[BCIJ])@[\da-f]+|@\{\w+=.*\}|#<[\w:]+:0x[\da-f]+.*>|(?:ARRAY|HASH)\(0x[\da-f]+\)|<[\w.]+ object at 0x[\da-f]+>|\[\]|\{\})$/,
    reason: `looks like an exporter's placeholder for a list or an object, but ${LIST_IT}`,
  },
];

/** One cheap test that spares nearly every cell the patterns above and the escaping. */
const UNUSUAL = /[+=\ufeff\ufffd\\]|[^ -\uffff]|^(?:[#(<[{]|N[UuoaA/]|n[ua/]|undef|System\.|A(?:rray|RRAY)|HASH|Err:)/;

/** Turns the cells of the configured fields into row text. */
export class Values {
  readonly #nulls: ReadonlySet<string> | undefined;
  readonly #suspects: typeof SPOILED;

  /** An empty list of `nullValues` says that every word is an id. */
  constructor(
    nullValues: readonly string[] | undefined,
    private readonly doubts: Doubts,
  ) {
    this.#nulls = nullValues && new Set(nullValues);
    this.#suspects = nullValues?.length === 0 ? SPOILED : [...SPOILED, ...PLACEHOLDERS];
  }

  encode(cell: string, line: number): string {
    if (this.#nulls?.has(cell)) return "";
    if (!UNUSUAL.test(cell)) return cell;
    for (const { pattern, reason } of this.#suspects) {
      if (pattern.test(cell)) this.doubts.add(reason, `${quote(cell)} ${reason}`, line);
    }
    return encodeCell(cell);
  }
}
