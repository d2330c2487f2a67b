import pg from "pg";

/** The row of a query that always has one. */
export function only<Row>([row]: readonly Row[]): Row {
  if (row === undefined) throw new RangeError("the server gave no row");
  return row;
}

/** A constant for a cast to an array type. */
export function arrayOf(values: readonly (string | number)[]): string {
  return pg.escapeLiteral(`{${values.map((value) => `"${String(value).replace(/["\\]/g, "\\$&")}"`).join(",")}}`);
}
