import { isUtf8 } from "node:buffer";
import mysql from "mysql2";
import { FactsyncError } from "../../facts/errors.js";
import { quote } from "../../facts/print.js";
import { encodeCell, NULL_CELL } from "../../facts/rows.js";
import { BadValue, type OnBadRow } from "../bad-rows.js";
import { CHUNK_SIZE } from "../driver.js";

const { Types } = mysql;
const [TAB, LINE_FEED, SPACE, BACKSLASH, TILDE] = [0x09, 0x0a, 0x20, 0x5c, 0x7e];
/** A chunk, and the row that ends it. */
const ROOM = CHUNK_SIZE + 4096;
const BINARY_CHARSET = 63;
/** Numbers and dates have the binary character set too, but arrive as text. These arrive as they are stored. */
const BYTE_TYPES = new Set<number | undefined>([
  Types.STRING,
  Types.VAR_STRING,
  Types.VARCHAR,
  Types.TINY_BLOB,
  Types.BLOB,
  Types.MEDIUM_BLOB,
  Types.LONG_BLOB,
  Types.GEOMETRY,
]);
const CONTROL = /(?![\t\n\r])\p{Cc}/u;
/** A surrogate pair with each half encoded by itself, as bytes read as Latin-1. */
const SPLIT_PAIR = /\xED[\xA0-\xAF][\x80-\xBF]\xED[\xB0-\xBF][\x80-\xBF]/g;

/** The cells of a row as the server sent them. They never become numbers or dates, so nothing is rounded. */
export type RawRow = readonly (Buffer | null)[];

/** Gathers a result's rows as row text. */
export class RowWriter {
  readonly #columns: readonly { decode(bytes: Buffer): string; isBit: boolean; end: number }[];
  #buffer = Buffer.allocUnsafe(ROOM);
  #length = 0;

  constructor(
    fields: readonly mysql.FieldPacket[],
    private readonly onBadRow: OnBadRow,
  ) {
    this.#columns = fields.map((field, i) => ({
      decode: decoderOf(field),
      isBit: field.columnType === Types.BIT,
      end: i === fields.length - 1 ? LINE_FEED : TAB,
    }));
  }

  get isFull(): boolean {
    return this.#length >= CHUNK_SIZE;
  }

  add(row: RawRow): void {
    const start = this.#length;
    try {
      this.#addCells(row);
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      this.#length = start;
      this.#write(this.onBadRow(error.message));
    }
  }

  #addCells(row: RawRow): void {
    let i = 0;
    for (const { decode, isBit, end } of this.#columns) {
      const bytes = row[i++];
      if (!bytes || isBit || !this.#copyPlain(bytes)) this.#write(bytes ? encodeCell(decode(bytes)) : NULL_CELL);
      this.#buffer[this.#length++] = end;
    }
  }

  /** The rows since the last call. */
  take(): Buffer {
    const rows = this.#buffer.subarray(0, this.#length);
    this.#buffer = Buffer.allocUnsafe(ROOM);
    this.#length = 0;
    return rows;
  }

  /** Most cells are printable ASCII, which is its own row text and need not become a string. False for any other. */
  #copyPlain(bytes: Buffer): boolean {
    const buffer = this.#reserve(bytes.length);
    let at = this.#length;
    for (let i = 0; i < bytes.length; i++) {
      const byte = bytes[i] ?? 0;
      if (byte < SPACE || byte > TILDE || byte === BACKSLASH) return false;
      buffer[at++] = byte;
    }
    this.#length = at;
    return true;
  }

  #write(text: string): void {
    this.#length += this.#reserve(3 * text.length).write(text, this.#length);
  }

  /** The buffer, with room for a cell of this many bytes and for what ends it. */
  #reserve(bytes: number): Buffer {
    const needed = this.#length + bytes + 1;
    if (needed > this.#buffer.length) this.#buffer = Buffer.concat([this.#buffer], needed + ROOM);
    return this.#buffer;
  }
}

function decoderOf({ name, columnType, columnLength, characterSet }: mysql.FieldPacket): (bytes: Buffer) => string {
  if (columnType === Types.BIT) {
    return (bytes) => {
      // A stored bit comes as a byte, a computed one as a digit. In a wider column the two cannot be told apart.
      if (columnLength !== 1) throw new FactsyncError(`column ${quote(name)} has several bits; select ${name} + 0`);
      return bytes[0] === 0 || bytes[0] === 1 ? String(bytes[0]) : bytes.toString();
    };
  }
  if (characterSet !== BINARY_CHARSET || !BYTE_TYPES.has(columnType)) {
    return (bytes) => {
      const text = bytes.toString();
      return text.includes("\uFFFD") ? mended(bytes, name) : text;
    };
  }
  return (bytes) => {
    const text = bytes.toString();
    if (isUtf8(bytes) && !CONTROL.test(text)) return text;
    throw new BadValue(
      `column ${quote(name)} holds bytes that are not text (0x${bytes.toString("hex", 0, 32)}); ` +
        "spell them as the application does, with BIN_TO_UUID or HEX",
    );
  };
}

/**
 * Text that did not decode cleanly. Node's drivers, told `charset: "utf8"`, store an emoji as a split pair (CESU-8) and
 * read it back whole, so that is the id that the application knows. Anything else that is not UTF-8 has no spelling.
 */
function mended(bytes: Buffer, column: string): string {
  const joined = bytes.toString("latin1").replace(SPLIT_PAIR, (pair) => {
    const half = (at: number): number =>
      0xd000 | ((pair.charCodeAt(at) & 0x3f) << 6) | (pair.charCodeAt(at + 1) & 0x3f);
    return Buffer.from(String.fromCharCode(half(1), half(4))).toString("latin1");
  });
  const whole = Buffer.from(joined, "latin1");
  if (isUtf8(whole)) return whole.toString();
  throw new BadValue(
    `column ${quote(column)} holds text that is not UTF-8 (0x${bytes.toString("hex", 0, 32)}); ` +
      "mend the row, or leave it out in the query",
  );
}
