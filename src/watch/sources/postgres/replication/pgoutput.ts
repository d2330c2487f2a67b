/**
 * The messages of `pgoutput`, version 1, as far as a table's keys need them. Values stay the server's own text.
 * https://www.postgresql.org/docs/current/protocol-logicalrep-message-formats.html
 */

/** A value is null, or undefined if it is stored out of line and was not changed. */
export type Tuple = readonly (Buffer | null | undefined)[];

export interface RowMessage {
  readonly kind: "row";
  readonly oid: number;
  readonly isUpdate: boolean;
  /** The row before the change, where it is sent, and then the row after it, where there is one. */
  readonly tuples: readonly Tuple[];
}

export type Message =
  | { readonly kind: "begin"; readonly xid: number }
  | { readonly kind: "commit" | "other" }
  | { readonly kind: "relation"; readonly oid: number; readonly columns: readonly string[] }
  | RowMessage
  | { readonly kind: "truncate"; readonly oids: readonly number[] }
  | { readonly kind: "message"; readonly prefix: string; readonly content: Buffer };

/** What it gives shares memory with `bytes`. */
export function decode(bytes: Buffer): Message {
  let at = 0;
  const take = (length: number): Buffer => {
    at += length;
    return bytes.subarray(at - length, at);
  };
  const int = (length: number): number => {
    at += length;
    return bytes.readUIntBE(at - length, length);
  };
  const letter = (): string => String.fromCharCode(int(1));
  const string = (): string =>
    take(bytes.indexOf(0, at) + 1 - at)
      .toString()
      .slice(0, -1);
  const list = <T>(length: number, item: () => T): T[] => Array.from({ length }, item);
  const value = (): Tuple[number] => {
    const kind = letter();
    return kind === "n" ? null : kind === "u" ? undefined : take(int(4));
  };
  const column = (): string => {
    const _flags = int(1);
    const name = string();
    const _type = take(8);
    return name;
  };

  const type = letter();
  switch (type) {
    case "B":
      return { kind: "begin", xid: bytes.readUInt32BE(17) };
    case "C":
      return { kind: "commit" };
    case "R": {
      const oid = int(4);
      const _schema = string();
      const _name = string();
      const _replicaIdentity = letter();
      return { kind: "relation", oid, columns: list(int(2), column) };
    }
    case "I":
    case "U":
    case "D": {
      const oid = int(4);
      const tuples: Tuple[] = [];
      while (at < bytes.length) {
        const _tupleKind = letter();
        tuples.push(list(int(2), value));
      }
      return { kind: "row", oid, isUpdate: type === "U", tuples };
    }
    case "T": {
      const count = int(4);
      const _options = int(1);
      return { kind: "truncate", oids: list(count, () => int(4)) };
    }
    case "M": {
      const _flagsAndPosition = take(9);
      const prefix = string();
      return { kind: "message", prefix, content: take(int(4)) };
    }
    default:
      return { kind: "other" };
  }
}
