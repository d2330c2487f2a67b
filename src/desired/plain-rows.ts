import { PORTABLE_ID_BYTES } from "../facts/ids.js";

const [TAB, LINE_BREAK, STAR, MINUS, ZERO, NINE, BACKSLASH] = [0x09, 0x0a, 0x2a, 0x2d, 0x30, 0x39, 0x5c];
const [TRUE, FALSE] = [Buffer.from("true"), Buffer.from("false")];
/** Any number of this many digits fits 64 bits. */
const SAFE_DIGITS = 18;

/** 1 for each byte that stands for itself in row text and is a whole character. */
const PLAIN = Uint8Array.from({ length: 256 }, (_, byte) => Number(byte >= 0x20 && byte < 0x7f && byte !== BACKSLASH));

type CellTest = (bytes: Buffer, start: number, end: number) => boolean;

const isPlainId: CellTest = (bytes, start, end) =>
  end > start && end - start <= PORTABLE_ID_BYTES && !(end === start + 1 && bytes[start] === STAR);

const isPlainBoolean: CellTest = (bytes, start, end) => {
  const word = end - start === TRUE.length ? TRUE : FALSE;
  return end - start === word.length && word.every((byte, i) => bytes[start + i] === byte);
};

const isPlainInteger: CellTest = (bytes, start, end) => {
  const first = bytes[start] === MINUS ? start + 1 : start;
  if (bytes[first] === ZERO) return end === start + 1;
  for (let at = first; at < end; at++) if ((bytes[at] ?? 0) < ZERO || (bytes[at] ?? 0) > NINE) return false;
  return end > first && end - first <= SAFE_DIGITS;
};

/** Spots the rows, nearly all there are, that hold only ids already in their right form, without decoding them. */
export class PlainRows {
  readonly #tests: readonly CellTest[];

  constructor(types: readonly string[]) {
    this.#tests = types.map((type) =>
      type === "Boolean" ? isPlainBoolean : type === "Integer" ? isPlainInteger : isPlainId,
    );
  }

  /** Where the next row starts if the one at `start` is whole and plain; otherwise -1. */
  after(bytes: Buffer, start: number): number {
    const tests = this.#tests;
    const { length } = bytes;
    let at = start;
    for (let i = 0; i < tests.length; i++) {
      const cell = at;
      while (at < length && PLAIN[bytes[at] ?? 0] === 1) at++;
      if (at === length || bytes[at] !== (i === tests.length - 1 ? LINE_BREAK : TAB) || !tests[i]?.(bytes, cell, at))
        return -1;
      at++;
    }
    return at;
  }
}
