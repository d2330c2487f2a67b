import { quote } from "../facts/print.js";
import type { Warn } from "./driver.js";

export interface Column {
  readonly name: string;
  readonly isJson: boolean;
  /** It may be text from MySQL's `->>`, which drops a string's quotes but still spells a null. */
  readonly mayBeUnquoted?: boolean;
}

/**
 * Passes rows on, and warns of each JSON column that holds a string or a null: its id would be `"ida"`, quotes and all,
 * or the word `null`. A JSON number or boolean spells the id that was meant. `fix` says how to select the text.
 */
export function watchJson<Chunk extends Uint8Array | string>(
  rows: AsyncIterable<Chunk>,
  columns: readonly Column[],
  fix: string,
  warn: Warn,
): AsyncIterable<Chunk> {
  // In row text a tab or a line break is never part of a cell.
  const suspects = new Map(
    columns.flatMap(({ name, isJson, mayBeUnquoted }, i) => {
      const cell = isJson ? String.raw` *("|null *[\t\n])` : String.raw`(null[\t\n])`;
      return isJson || mayBeUnquoted ? [[new RegExp(String.raw`\n(?:[^\t\n]*\t){${i}}${cell}`), name] as const] : [];
    }),
  );

  async function* watched(): AsyncGenerator<Chunk> {
    let unfinished = "\n";
    for await (const chunk of rows) {
      if (suspects.size > 0) {
        const text = unfinished + (typeof chunk === "string" ? chunk : Buffer.from(chunk).toString("latin1"));
        unfinished = text.slice(text.lastIndexOf("\n"));
        for (const [pattern, name] of suspects) {
          const found = pattern.exec(text)?.[1];
          if (found === undefined) continue;
          suspects.delete(pattern);
          const what = found === '"' ? "strings, whose ids keep their quotes" : 'null, which becomes the id "null"';
          warn(`column ${quote(name)} holds JSON ${what}; select the text with ${fix}`);
        }
      }
      yield chunk;
    }
  }
  return suspects.size === 0 ? rows : watched();
}
