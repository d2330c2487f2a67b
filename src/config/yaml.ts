import { type ErrorCode, LineCounter, parseAllDocuments, type YAMLError } from "yaml";
import { type Position, type Problems, TOP } from "./problems.js";
import { TreeBuilder, type YamlNode } from "./yaml-tree.js";

export type { YamlNode, YamlPair } from "./yaml-tree.js";

const STRAY_COLON = `check the indentation, the space after each key's colon, and that text holding ": " is in quotes`;

const CUT_QUERY = '. A "#" ends a query that has no quotes; to go on below it, write "query: |"';

/** In place of the parser's words, where those are jargon or quote the file, which may hold a password. */
const SYNTAX_MESSAGES: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: "YAML does not allow tabs for indentation; use spaces",
  BLOCK_AS_IMPLICIT_KEY: STRAY_COLON,
  MULTILINE_IMPLICIT_KEY: STRAY_COLON,
  BAD_DQ_ESCAPE: "a backslash in double quotes starts an escape; use single quotes",
  BAD_SCALAR_START: "a value that starts with this character needs quotes",
  TAG_RESOLVE_FAILED: 'YAML tags are not supported; a value that starts with "!" needs quotes',
};

/** The file's one document, or nothing if its syntax is too broken to check any further. */
export function parseYaml(text: string, problems: Problems): YamlNode | undefined {
  const lineCounter = new LineCounter();
  const documents = parseAllDocuments(text, {
    lineCounter,
    keepSourceTokens: true,
    intAsBigInt: true,
    prettyErrors: false,
    uniqueKeys: false,
  });
  const position = (offset: number): Position => {
    const { line, col } = lineCounter.linePos(offset);
    return { line, column: col };
  };

  const errors = documents.flatMap(({ errors, warnings }) => [...errors, ...warnings]);
  if (errors.length > 0) {
    // A tab derails the parser, so all else that it says is noise; so is its second complaint about one line.
    const tab = errors.find(({ code }) => code === "TAB_AS_INDENT");
    const byLine = new Map((tab ? [tab] : errors).toReversed().map((error) => [position(error.pos[0]).line, error]));
    const lines = text.split("\n");
    const fence = lines.findIndex((line) => line.startsWith("```")) + 1;
    if (fence > 0)
      return problems.add({ line: fence, column: 1 }, "remove the ``` lines, which are Markdown, not YAML");
    const cut = linesOfCutQueries(lines);
    for (const [line, error] of byLine) {
      problems.add(position(error.pos[0]), describe(error) + (cut.has(line) ? CUT_QUERY : ""));
    }
    return undefined;
  }

  const builder = new TreeBuilder(position, problems);
  const [root, second] = documents
    .map(({ contents }) => builder.build(contents, TOP))
    .filter(({ value }) => value !== null);
  if (root === undefined) return problems.add(TOP, 'the file is empty; a config needs "facts"');
  if (second !== undefined) problems.add(second.at, 'a second YAML document starts here; remove the "---" above');
  return root;
}

function describe({ code, message }: YAMLError): string {
  return SYNTAX_MESSAGES[code] ?? `invalid YAML: ${message.replace(/: .*/s, "")}`;
}

/** The numbers of the lines of each plain `query` that are below a `#`, which YAML took for the end of it. */
function linesOfCutQueries(lines: readonly string[]): Set<number> {
  const starts = lines.flatMap((text, i) => (/^\s*[^\s#]+:(?:\s|$)/.test(text) ? [i] : []));
  const cut = new Set<number>();
  for (const [i, start] of starts.entries()) {
    const block = lines.slice(start, starts[i + 1]);
    const kept = /^\s*query:\s+[\w(].*?\s#/s.exec(block.join("\n"))?.[0].split("\n").length;
    if (kept === undefined) continue;
    for (let line = kept === 1 ? 1 : kept + 1; line <= block.length; line++) cut.add(start + line);
  }
  return cut;
}
