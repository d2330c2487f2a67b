import { createReadStream } from "node:fs";
import { FactsyncError, messageOf } from "../facts/errors.js";
import { type Change, type FactType, fill, MAX_ARITY, variableTypes } from "../facts/fact.js";
import { factFromJson, isRecord, tryParseJson } from "../facts/json.js";
import { parseFactType } from "../facts/parse.js";
import { printable, printFact } from "../facts/print.js";
import { factOf } from "../facts/rows.js";
import { isAddressable } from "../stores/store.js";
import { wholeLines } from "../support/lines.js";

/** Raise it only together with a reader for every earlier version. */
const FORMAT_VERSION = 1;

const NEEDS_ESCAPES = /[^\t !#-[\]-\uffff]/;

export interface Header {
  readonly kind: "plan" | "journal";
  /** The store's identity. */
  readonly store: string;
  /** In a journal, the fact types that `denies` marks, so that `undo` can order its writes. */
  readonly denies?: readonly FactType[];
}

export function headerLine({ kind, store, denies = [] }: Header): string {
  const names = denies.length === 0 ? undefined : denies.map((factType) => printFact(factType));
  return `${JSON.stringify({ factsync: FORMAT_VERSION, kind, store, denies: names })}\n`;
}

export function changeLines(changes: readonly Change[]): string {
  return changes.map(({ op, fact }) => `${JSON.stringify({ op, fact })}\n`).join("");
}

/** The same lines for whole lines of a fact type's row text, several times as fast. */
export function changeLinesOf(factType: FactType, op: Change["op"]): (rows: readonly string[]) => string {
  // No id is empty, so the empty ones show where those of a row go.
  const frame = changeLines([
    {
      op,
      fact: fill(
        factType,
        variableTypes(factType).map(() => ""),
      ),
    },
  ]).split(/(?<="id":")(?=")/);
  return (rows) => {
    let text = "";
    for (const row of rows) {
      if (NEEDS_ESCAPES.test(row)) text += changeLines([{ op, fact: factOf(factType, row) }]);
      else text += row.split("\t").reduce((line, id, i) => line + id + frame[i + 1], frame[0] ?? "");
    }
    return text;
  };
}

/**
 * The changes in a file of the expected kind and store, in batches. A crash may have cut a journal anywhere, even in its
 * header; the last line's batch was then never sent, so that line is passed over.
 */
export async function* readChanges(
  path: string,
  expected: Header,
  onHeader?: (header: Header) => void,
): AsyncGenerator<Change[]> {
  let place = 0;
  let hasHeader = false;
  try {
    for await (const text of wholeLines(createReadStream(path))) {
      const changes: Change[] = [];
      const mayBeCut = expected.kind === "journal" && !text.endsWith("\n");
      for (const line of text.replace(/\n$/, "").split("\n")) {
        place++;
        // Trimming also drops the byte-order mark and carriage returns that an editor may have added.
        if (line.trim() === "") continue;
        const json = tryParseJson(line.trim());
        if (json === undefined && mayBeCut && (hasHeader || isStartOfHeader(line, expected))) return;
        if (hasHeader) {
          changes.push(toChange(json));
          continue;
        }
        const header = toHeader(json, expected);
        onHeader?.(header);
        hasHeader = true;
      }
      yield changes;
    }
    if (!hasHeader && expected.kind === "plan") throw new FactsyncError("the file is empty");
  } catch (cause) {
    const where = place > 0 ? `${path}:${place}` : path;
    throw new FactsyncError(`cannot read the ${expected.kind} ${where}: ${messageOf(cause)}`, { cause });
  }
}

function isStartOfHeader(line: string, expected: Header): boolean {
  const whole = headerLine(expected);
  const withoutBrace = whole.slice(0, whole.lastIndexOf("}"));
  return whole.startsWith(line) || line.startsWith(`${withoutBrace},`);
}

function toHeader(json: unknown, { kind, store }: Header): Header {
  const show = (value: unknown): string => printable(String(value));
  if (!isRecord(json) || json.factsync === undefined) throw new FactsyncError("it is not a factsync change file");
  if (json.factsync !== FORMAT_VERSION) {
    throw new FactsyncError(`its format is version ${show(json.factsync)}, and this factsync reads ${FORMAT_VERSION}`);
  }
  if (json.kind !== kind) throw new FactsyncError(`it is a ${show(json.kind)}`);
  if (json.store !== store) throw new FactsyncError(`it was made for the store ${show(json.store)}, not for ${store}`);
  const names: unknown[] = Array.isArray(json.denies) ? json.denies : [];
  return { kind, store, denies: names.map((name) => parseFactType(String(name))) };
}

function toChange(json: unknown): Change {
  const { op, fact: spelled } = isRecord(json) ? json : { op: undefined, fact: undefined };
  const fact = factFromJson(spelled);
  if (fact === undefined || (op !== "add" && op !== "remove")) {
    throw new FactsyncError('expected {"op": "add" or "remove", "fact": …}');
  }
  if (fact.args.length === 0 || fact.args.length > MAX_ARITY || !isAddressable(fact)) {
    throw new FactsyncError(`a fact needs 1 to ${MAX_ARITY} arguments, each with a type and an id`);
  }
  return { op, fact };
}
