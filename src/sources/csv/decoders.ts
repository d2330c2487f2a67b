import { isAscii, isUtf8 } from "node:buffer";
import {
  decode,
  firstLinesByEncoding,
  LEGACY_ENCODING,
  markedEncoding,
  unmarkedUtf16,
} from "../../support/encoding.js";
import { findNotWestern } from "../../support/western.js";
import { countLineBreaks, refuse } from "./block.js";
import { CsvProblem, type Warn } from "./problem.js";
import { addedTextCheck } from "./utf16.js";

export interface Decoder {
  /** Gives bytes in which CR and LF stand only for themselves. It is called once more, with nothing, at the end. */
  prepare(chunk: Buffer | undefined): Buffer;
  /** Decodes whole lines of prepared bytes, or throws. */
  decode(lines: Buffer, line: number): string;
}

/** A byte-order mark outranks the `declared` encoding, which outranks any guess. */
export function chooseDecoder(head: Buffer, declared: string | undefined, warn: Warn): Decoder {
  const stated = markedEncoding(head) ?? declared;
  if (stated === "utf-32") throw new CsvProblem("the file is UTF-32; save it as UTF-8");
  const encoding = stated ?? unmarkedUtf16(head);
  if (encoding === undefined) return guessingDecoder(warn);
  const decoder = new TextDecoder(encoding);
  if (decoder.encoding === "utf-8") return utf8Decoder;
  const transcoder = transcodingDecoder(decoder);
  return decoder.encoding.startsWith("utf-16") ? transcoder : doubtingUtf8(transcoder, encoding, warn);
}

/**
 * A declared encoding outlives the exporter that needed it. A word or two of legacy text can be valid UTF-8 by chance,
 * so it takes the whole file, and is only a warning.
 */
function doubtingUtf8(decoder: Decoder, declared: string, warn: Warn): Decoder {
  const utf8 = new TextDecoder("utf-8", { fatal: true });
  let verdict: "ascii" | "utf-8" | "legacy" = "ascii";
  return {
    decode: decoder.decode,
    prepare(chunk) {
      if (verdict === "ascii" && chunk && !isAscii(chunk)) verdict = "utf-8";
      try {
        if (verdict === "utf-8") utf8.decode(chunk, { stream: chunk !== undefined });
      } catch {
        verdict = "legacy";
      }
      if (chunk === undefined && verdict === "utf-8") {
        warn(`the file looks like UTF-8, but was read as ${declared}; if its ids are garbled, remove "encoding"`);
      }
      return decoder.prepare(chunk);
    },
  };
}

const utf8Decoder: Decoder = {
  prepare: (chunk) => chunk ?? Buffer.alloc(0),
  decode(lines, line) {
    if (isUtf8(lines)) return lines.toString("utf8", line === 1 && markedEncoding(lines) === "utf-8" ? 3 : 0);
    throw new CsvProblem("the line is not valid UTF-8", line + (firstLinesByEncoding(lines).legacy ?? 0));
  },
};

function transcodingDecoder(decoder: InstanceType<typeof TextDecoder>): Decoder {
  const refuseAddedText = decoder.encoding.startsWith("utf-16") ? addedTextCheck(decoder.encoding) : undefined;
  return {
    prepare: (chunk) => Buffer.from(decoder.decode(chunk, { stream: chunk !== undefined })),
    decode(lines, line) {
      const text = lines.toString();
      refuseAddedText?.({ text, line });
      refuse({ text, line }, /\ufffd/, `the line is not valid ${decoder.encoding}`);
      return text;
    },
  };
}

/**
 * ASCII reads the same in UTF-8 and Windows-1252, so the choice waits for the first other byte, however deep it lies,
 * and no row already given out can turn out wrong. Every later line must agree with that choice.
 */
function guessingDecoder(warn: Warn): Decoder {
  let utf8Line: number | undefined;
  let legacyLine: number | undefined;
  return {
    prepare: utf8Decoder.prepare,
    decode(lines, line) {
      if (isAscii(lines)) return lines.toString("latin1");
      if (utf8Line !== undefined && isUtf8(lines)) return lines.toString();

      const { utf8, legacy } = firstLinesByEncoding(lines);
      const firstGuess = legacyLine === undefined;
      if (utf8 !== undefined) utf8Line ??= line + utf8;
      if (legacy !== undefined) legacyLine ??= line + legacy;
      if (legacyLine === undefined) return lines.toString();
      if (utf8Line !== undefined) {
        throw new CsvProblem(
          `the line is not UTF-8, but line ${utf8Line} is; save the file in one encoding`,
          legacyLine,
        );
      }

      const foreign = findNotWestern(lines);
      if (foreign >= 0) {
        throw new CsvProblem(
          'the file is neither UTF-8 nor Windows-1252; save it as UTF-8, or set "encoding"',
          line + countLineBreaks(lines.toString("latin1", 0, foreign)),
        );
      }
      if (firstGuess)
        warn(
          'the file is not UTF-8, so it was read as Windows-1252; set "encoding" to confirm or correct that',
          legacyLine,
        );
      return decode(lines, LEGACY_ENCODING);
    },
  };
}
