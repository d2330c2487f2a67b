import type { Source } from "../config/config.js";
import { FactsyncError } from "../facts/errors.js";
import { compareBytes, type FactPattern, type ValuePattern } from "../facts/fact.js";
import { PRIMITIVE_TYPES, toId } from "../facts/ids.js";
import { printFact, printId, printValue, quote } from "../facts/print.js";
import { type FactInput, type FactSchema, polarityOf } from "../polar/index.js";
import { includes } from "./lookups.js";

export type SourceKind = Source["kind"];

const ADVICE: Readonly<Record<SourceKind, string>> = {
  postgres: "Each query's columns fill the variables (Type:_) in order.",
  mysql: "Each query's columns fill the variables (Type:_) in order.",
  mongodb:
    "The fields fill the variables (Type:_) in order. One may have is_array: true, to make a fact of each element.",
  csv: "The fields, named in each file's header row, fill the variables (Type:_) in order.",
};

/** A commented config with an entry for each fact type that the policy needs. Its table and column names are guesses. */
export function starterConfig(schema: FactSchema, kind: SourceKind): string {
  const fillable = schema.inputs.filter(({ shape }) => shape.args.some(({ id }) => id === null));
  const entries = fillable.filter(({ shape }) => isStorable(shape));
  if (!entries.some(({ shape }) => isTyped(shape))) {
    const open = entries.map(({ shape }) => printFact(shape)).join(", ");
    const why =
      open === ""
        ? `reads no facts${fillable.length > 0 ? " that a store can hold" : ""}`
        : `gives no types to what it reads (${open}); add them with declare`;
    throw new FactsyncError(`there is nothing to put in a config: the policy ${why}`);
  }
  const head = [
    "# The fact types that the policy reads. The names of tables, files and fields are guesses: replace them, and",
    "# delete the entries that you do not need. A stored fact that matches an entry, and that its source lacks, is removed.",
    `# ${ADVICE[kind]}`,
    "version: 1",
    `source: ${kind}`,
    "facts:",
  ];
  const dbs = ["", "dbs:", "  app:", `    connection_string: $${kind === "mongodb" ? "MONGODB_URL" : "DATABASE_URL"}`];
  const typedShapes = entries.map(({ shape }) => shape).filter(isTyped);
  // A shape with an open type is no entry of its own if the policy also reads it with a type there.
  const blocks = entries
    .filter(
      ({ shape }) => isTyped(shape) || !entries.some((other) => other.shape !== shape && includes(shape, other.shape)),
    )
    .map((input) =>
      entryOf(
        input,
        entries.filter(({ shape }) => shape !== input.shape && !isTyped(shape) && includes(shape, input.shape)),
        kind,
        polarityOf(schema, input.shape, typedShapes) === "negative",
      ),
    );
  const unstorable = fillable
    .filter(({ shape }) => !isStorable(shape))
    .map(({ shape }) => [
      `# The policy also reads ${printFact(shape)}, which no store can hold: its constant is not an id.`,
    ]);
  const body = [...blocks, ...unstorable].map((lines) => lines.map((line) => `  ${line}`).join("\n"));
  return `${[...head, body.join("\n\n"), ...(kind === "csv" ? [] : dbs)].join("\n")}\n`;
}

/** @param wider The inputs that leave a type open, and so read this one's facts too. */
function entryOf(
  { shape, values }: FactInput,
  wider: readonly FactInput[],
  kind: SourceKind,
  denies: boolean,
): string[] {
  const columns = columnsOf(shape);
  const known = shape.args.flatMap(({ id }, i) => {
    const lists = [values[i], ...wider.map((input) => input.values[i])];
    if (id !== null || !lists.every((list) => list)) return [];
    const ids = [...new Set(lists.flatMap((list) => list ?? []))].sort(compareBytes);
    return `# The policy reads these values of ${columns[i]}: ${ids.map(printId).join(", ")}`;
  });
  const open = shape.args.flatMap((arg, i) =>
    arg.type && wider.some((input) => input.shape.args[i]?.type === null) ? i + 1 : [],
  );
  if (open.length > 0)
    known.push(
      `# A rule takes any type as argument ${open.join(" and ")}. Add an entry for each other type that you store.`,
    );
  const name = keyOf(shape);
  const table = snakeCase(
    [shape.predicate, ...shape.args.map(({ type, id }) => id ?? (type === "String" ? "" : type))].join(" "),
  );
  const source = sourceOf(
    kind,
    table,
    columns.filter((_, i) => shape.args[i]?.id === null),
  );
  if (denies) source.push("# The policy reads these facts only under not, so they take access away.", "denies: true");
  const lines = [`${/: | #/.test(name) ? JSON.stringify(name) : name}:`, ...source.map((line) => `  ${line}`)];
  if (isTyped(shape)) return [...known, ...lines];
  return [
    "# The policy takes any type where there is a bare _. Put yours there, as Type:_.",
    ...lines.map((line) => `# ${line}`),
  ];
}

function sourceOf(kind: SourceKind, table: string, columns: readonly string[]): string[] {
  const fields = `fields: [${columns.map((name) => `{name: ${name}}`).join(", ")}]`;
  if (kind === "csv") return [`path: ${table}.csv`, fields];
  if (kind === "mongodb") return ["db: app", `collection: ${table}`, fields, "query: {find: {}}"];
  return ["db: app", `query: select ${columns.join(", ")} from ${table}`];
}

/** As `printFact`, but a config takes a quotation mark of any kind in a bare constant for a slip. */
function keyOf({ predicate, args }: FactPattern): string {
  const print = (arg: ValuePattern): string =>
    arg.id !== null && /[^\p{L}\p{N}_.:/-]/u.test(arg.id) ? `${arg.type}:${quote(arg.id)}` : printValue(arg);
  return `${predicate}(${args.map(print).join(", ")})`;
}

function isStorable({ args }: FactPattern): boolean {
  return args.every(({ type, id }) => type === null || id === null || "id" in toId(type, id));
}

/** A name for each argument, no two alike. */
function columnsOf({ predicate, args }: FactPattern): string[] {
  const names = args.map(({ type }) => {
    if (type === "String" && /^has_(role|permission)$/.test(predicate)) return predicate.slice("has_".length);
    return type === null || PRIMITIVE_TYPES.includes(type) ? "value" : `${snakeCase(type)}_id`;
  });
  return names.map((name, i) => (names.indexOf(name) === i ? name : `${name}_${i + 1}`));
}

function isTyped({ args }: FactPattern): boolean {
  return args.every(({ type }) => type !== null);
}

function snakeCase(text: string): string {
  return (text.replace(/(\p{Ll})(\p{Lu})/gu, "$1 $2").match(/[\p{L}\p{N}]+/gu) ?? []).join("_").toLowerCase();
}
