import { Binary, BSON, DBRef, Decimal128, type Document, Long, ObjectId, Timestamp, UUID } from "mongodb";
import type { MongoSource } from "../../config/config.js";
import { printable, quote } from "../../facts/print.js";
import { encodeRow } from "../../facts/rows.js";
import type { OnBadRow } from "../bad-rows.js";
import { isDocument } from "./extended-json.js";

type Cell = string | null;

const NESTED_ARRAYS = "holds arrays inside its array; flatten them in an aggregate query";

/** Why a field gives no id: the rest of a sentence that starts with its name. */
class Unfit extends Error {}

/**
 * Fetches `_id`, for errors, and the top-level fields that the paths start in. Projecting `members.id` itself would
 * turn an array of strings into an empty one, and a wrong path would look like no facts.
 */
export function projectionOf(fields: MongoSource["fields"]): Document {
  return Object.fromEntries(fields.map(({ name }) => [name.split(".")[0], 1]));
}

/** Makes row text of a document: one row, or one for each element of its array field. */
export function documentEncoder(fields: MongoSource["fields"], onBadRow: OnBadRow): (document: Document) => string {
  const paths = fields.map((field) => ({ ...field, path: field.name.split(".") }));
  const arrayAt = fields.findIndex((field) => field.isArray);

  function badRow(document: Document, name: string, error: unknown): string {
    if (!(error instanceof Unfit)) throw error;
    return onBadRow(`field ${quote(name)} of ${nameOf(document)} ${error.message}`);
  }

  /** For an array field that could not be read as a whole. A bad element costs only its own row. */
  function encodeEachElement(document: Document, cells: readonly Cell[]): string | undefined {
    const field = paths[arrayAt];
    if (field === undefined) return undefined;
    const elements = find(document, field.path, 0, (deadEnd) => deadEnd);
    if (!Array.isArray(elements)) return undefined;
    const lines = elements.map((element) => {
      try {
        if (element instanceof Unfit) throw element;
        if (Array.isArray(element)) throw new Unfit(NESTED_ARRAYS);
        return encodeRow(cells.with(arrayAt, toCell(element)));
      } catch (error) {
        return badRow(document, field.name, error);
      }
    });
    return lines.join("");
  }

  return (document) => {
    const cells: Cell[] = [];
    let elements: Cell[] = [];
    let badArray: string | undefined;
    for (const { name, isArray, path } of paths) {
      try {
        const value = find(document, path, 0, raise);
        if (isArray) elements = toCells(value);
        cells.push(isArray ? null : toCell(value));
      } catch (error) {
        const line = badRow(document, name, error);
        if (!isArray) return line;
        badArray = line;
        cells.push(null);
      }
    }
    if (arrayAt === -1) return encodeRow(cells);
    if (badArray !== undefined) return encodeEachElement(document, cells) ?? badArray;
    return elements.map((element) => encodeRow(cells.with(arrayAt, element))).join("");
  };
}

/**
 * Follows a dotted path as a query does: a number picks from an array, and a name is looked up in every element. Where
 * the path cannot go on, the value is what `onDeadEnd` gives.
 */
function find(value: unknown, path: readonly string[], depth: number, onDeadEnd: (why: Unfit) => unknown): unknown {
  const step = path[depth];
  if (step === undefined || value === undefined || value === null) return value;
  if (Array.isArray(value)) {
    if (/^\d+$/.test(step)) return find(value[Number(step)], path, depth + 1, onDeadEnd);
    return value.flatMap((element) => find(element, path, depth, onDeadEnd));
  }
  const document = value instanceof DBRef ? value.toJSON() : value;
  if (!isDocument(document)) {
    return onDeadEnd(new Unfit(`cannot be reached: ${path.slice(0, depth).join(".")} holds no document`));
  }
  return find(Object.hasOwn(document, step) ? document[step] : undefined, path, depth + 1, onDeadEnd);
}

function raise(error: Unfit): never {
  throw error;
}

/** An empty array says "none" and gives no row. A missing one gives a NULL, which is counted: it may be a typo. */
function toCells(value: unknown): Cell[] {
  if (value === undefined || value === null) return [null];
  if (!Array.isArray(value)) throw new Unfit("is not an array, but has is_array: true");
  if (value.some(Array.isArray)) throw new Unfit(NESTED_ARRAYS);
  return value.map(toCell);
}

function toCell(value: unknown): Cell {
  if (typeof value === "string") return value;
  if (value === undefined || value === null) return null;
  if (value instanceof ObjectId) return value.toHexString();
  if (typeof value === "number") {
    if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) return String(value);
    throw new Unfit(`is the double ${value}, which is not exact enough for an id`);
  }
  if (value instanceof Decimal128) return plainDecimal(value.toString());
  if (typeof value === "boolean" || value instanceof UUID) return value.toString();
  if (value instanceof Long && !(value instanceof Timestamp)) return value.toString();
  if (value instanceof Date && !Number.isNaN(value.getTime())) return value.toISOString();
  if (Array.isArray(value)) throw new Unfit("is an array; set is_array: true, or $unwind it in an aggregate query");
  if (isDocument(value) || value instanceof DBRef) throw new Unfit("is a document; name a field inside it, with a dot");
  if (value instanceof Binary && value.sub_type === Binary.SUBTYPE_UUID_OLD) {
    throw new Unfit("is a legacy UUID (subtype 3), whose byte order depends on the driver that wrote it");
  }
  throw new Unfit(`holds a value (${value.constructor.name}) that has no one spelling as an id`);
}

/** Every digit and no exponent, as SQL databases spell their decimals. */
function plainDecimal(text: string): string {
  const [, sign, whole, fraction = "", exponent] = /^(-?)(\d+)(?:\.(\d+))?(?:E([+-]\d+))?$/.exec(text) ?? [];
  if (whole === undefined) throw new Unfit(`is the decimal ${text}, which is no id`);
  if (exponent === undefined) return text;
  const places = fraction.length - Number(exponent);
  if (places <= 0) return sign + String(BigInt(whole + fraction) * 10n ** BigInt(-places));
  const digits = (whole + fraction).padStart(places + 1, "0");
  return `${sign}${digits.slice(0, -places)}.${digits.slice(-places)}`;
}

function nameOf({ _id }: Document): string {
  if (_id === undefined) return "a document without an _id";
  const id = _id instanceof Long || _id instanceof ObjectId ? _id.toString() : BSON.EJSON.stringify(_id);
  return `the document with _id ${printable(id)}`;
}
