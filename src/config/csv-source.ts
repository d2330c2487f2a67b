import { quote } from "../facts/print.js";
import type { CsvSource } from "./config.js";
import { fieldsOf } from "./fields.js";
import { resolvePath } from "./paths.js";
import { type csvEntrySchema, csvFieldSchema } from "./schema.js";
import { Section } from "./section.js";

/** Checks the keys of a CSV entry. */
export function csvSource(
  section: Section<typeof csvEntrySchema.shape>,
  variables: number | undefined,
): CsvSource | undefined {
  const { problems } = section;
  const path = section.get("path");
  // Only in double quotes does YAML read \t as a tab, but that is what anyone means by it.
  const delimiter = section.get("delimiter")?.replace("\\t", "\t");
  const encoding = section.get("encoding");
  if (encoding !== undefined && !isEncoding(encoding)) {
    section.report(
      "encoding",
      `unknown encoding ${quote(encoding)}; use a label such as utf-8, utf-16le or windows-1252`,
    );
  }
  const fields = fieldsOf(section, variables).flatMap(
    (pair) => Section.open(pair, csvFieldSchema, "a field", problems)?.get("name") ?? [],
  );
  const settings = { delimiter, encoding, quote: section.get("quote"), nullValues: nullValuesOf(section) };
  return path === undefined ? undefined : { kind: "csv", path: resolvePath(problems.file, path), fields, ...settings };
}

/** Each item as it is spelled: to YAML a bare `NULL` is no text at all, and `"\N"` is a control character. */
function nullValuesOf(section: Section<typeof csvEntrySchema.shape>): string[] | undefined {
  const node = section.written("null_values");
  if (node?.value === null && node.spelling)
    section.report("null_values", '"null_values" must be a list, as in [NULL]');
  if (section.get("null_values") === undefined) return undefined;
  return node?.items?.flatMap(({ value, spelling = "", at }) => {
    if (value !== null || spelling !== "") return spelling === "\u0085" ? "\\N" : spelling;
    return section.problems.add(at, 'this item is empty; a value that starts with "#" needs quotes') ?? [];
  });
}

function isEncoding(label: string): boolean {
  try {
    new TextDecoder(label);
    return true;
  } catch {
    return false;
  }
}
