import { randomBytes, randomUUID } from "node:crypto";
import { printValue } from "../../facts/print.js";
import { refuse } from "./refusal.js";
import { cast, stringLiteral } from "./text.js";

/** How the ids of one Polar type are held in SQL. Two are equal there exactly when their text is. */
export interface SqlType {
  /** The type that can hold all of them. */
  readonly name: string;
  /** Their type in a result. */
  readonly shown: string;
  /** Whether a column must be of this type already. A cast would take `007` for `7`, and miss the ban of `007`. */
  readonly isRequired?: boolean;
  /** A column of the application's as an id. */
  read(column: string): string;
  /** Undefined for an id that no column of this type can hold. `007` is no integer's id. */
  literal(id: string): string | undefined;
  /** An id that is in no row, as surely as two random UUIDs differ. */
  random?(): string;
}

/** A column's own collation may ignore case. The database's default never does. */
const TEXT: SqlType = {
  name: "text",
  shown: "text",
  read: (column) => `${cast(column, "text")} COLLATE "default"`,
  literal: (id) => (/[\0\p{Cs}]/u.test(id) ? undefined : stringLiteral(id)),
  random: randomUUID,
};

const UUID: SqlType = {
  name: "uuid",
  shown: "uuid",
  isRequired: true,
  read: (column) => column,
  literal: (id) => (/^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/.test(id) ? cast(`'${id}'`, "uuid") : undefined),
  random: randomUUID,
};

const BOOLEAN: SqlType = {
  name: "boolean",
  shown: "boolean",
  read: (column) => cast(column, "boolean"),
  literal: (id) => (id === "true" || id === "false" ? cast(`'${id}'`, "boolean") : undefined),
};

/** Integers of any width compare with each other by index, which a cast would prevent. */
const BIGINT: SqlType = {
  name: "bigint",
  shown: "bigint",
  isRequired: true,
  read: (column) => column,
  literal: (id) => (fits(id, 64) ? id : undefined),
  random: () => String(randomBytes(8).readBigInt64BE() | -(1n << 63n)),
};

/** For Polar's Integer, from a column of any type. A cast to bigint would round. */
const NUMERIC: SqlType = {
  name: "numeric",
  shown: "bigint",
  read: (column) => cast(column, "numeric"),
  literal: BIGINT.literal,
};

const INTEGERS: readonly [spelling: RegExp, shown: string, bits: number][] = [
  [/^(?:smallint|int2|smallserial|serial2)$/, "smallint", 16],
  [/^(?:integer|int4?|serial4?)$/, "integer", 32],
  [/^(?:bigint|int8|bigserial|serial8)$/, "bigint", 64],
];

/** Spells ids in SQL. */
export class Ids {
  /** By type, then by id: the literals that a result's column cannot show. */
  readonly #misfits = new Map<string, Map<string, string>>();

  /** @param declared `sql_types`. A type that is not known here is compared as text, so no name reaches the SQL. */
  constructor(private readonly declared: ReadonlyMap<string, string>) {}

  /** Whether the application has said what its columns hold, so that their indexes can be counted on. */
  isDeclared(type: string): boolean {
    return this.typeOf(type) !== TEXT || /^(?:text|varchar|character varying)\b/i.test(this.declared.get(type) ?? "");
  }

  typeOf(type: string): SqlType {
    const shown = this.#integer(type)?.[1];
    if (type === "Boolean") return BOOLEAN;
    if (type === "Integer") return shown ? { ...BIGINT, shown, random: undefined } : NUMERIC;
    if (shown) return { ...BIGINT, shown };
    return this.declared.get(type)?.toLowerCase() === "uuid" ? UUID : TEXT;
  }

  /**
   * An id that its SQL type cannot hold matches no row, but it can still link two stored facts, under a `not` too. So
   * it is not dropped: a random id stands in for it.
   */
  literal(type: string, id: string): string {
    const { literal, random } = this.typeOf(type);
    const bits = this.#integer(type)?.[2];
    const plain = literal(id);
    if (plain !== undefined && (bits === undefined || fits(id, bits))) return plain;
    const misfits = this.#misfits.get(type) ?? new Map<string, string>();
    const sql = misfits.get(id) ?? plain ?? (random && literal(random()));
    if (sql === undefined) return refuse(undefined, `${printValue({ type, id })} is not a value of its type`);
    this.#misfits.set(type, misfits.set(id, sql));
    return sql;
  }

  /** Of the literals given out so far, those to keep out of a result. */
  misfits(type: string): string[] {
    return [...(this.#misfits.get(type)?.values() ?? [])];
  }

  #integer(type: string): (typeof INTEGERS)[number] | undefined {
    const declared = this.declared.get(type)?.toLowerCase();
    return declared === undefined ? undefined : INTEGERS.find(([spelling]) => spelling.test(declared));
  }
}

function fits(id: string, bits: number): boolean {
  return /^(?:0|-?[1-9]\d{0,18})$/.test(id) && BigInt.asIntN(bits, BigInt(id)) === BigInt(id);
}
