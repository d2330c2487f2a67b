import { appendFileSync, renameSync, rmSync, truncateSync, utimesSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { readCsv } from "../../src/sources/csv/index.js";
import { scratchFile } from "../config/support.js";
import { LONG, read, readPath } from "./csv-support.js";

const TEXT = "user,role\nzoë,Š€’\n";
const ROWS = [["zoë", "Š€’"]];
const bytes = (text: string): Buffer => Buffer.from(text, "latin1");
const LEGACY = bytes("user,role\nzo\xeb,\x8a\x80\x92\n");
const GUESSED = 'the file is not UTF-8, so it was read as Windows-1252; set "encoding" to confirm or correct that';

describe("encodings", () => {
  test.each(
    Object.entries({
      "UTF-8": TEXT,
      "UTF-8 with a BOM": `\ufeff${TEXT}`,
      "a BOM before a sep= line": `\ufeffsep=,\n${TEXT}`,
      "UTF-16LE": Buffer.from(`\ufeff${TEXT}`, "utf16le"),
      "UTF-16BE": Buffer.from(`\ufeff${TEXT}`, "utf16le").swap16(),
      "UTF-16LE with no BOM": Buffer.from(TEXT, "utf16le"),
      "UTF-16BE with no BOM": Buffer.from(TEXT, "utf16le").swap16(),
      gzip: gzipSync(TEXT),
      "gzip of UTF-16": gzipSync(Buffer.from(`\ufeff${TEXT}`, "utf16le")),
      "gzip in two members": Buffer.concat([gzipSync(TEXT.slice(0, 12)), gzipSync(TEXT.slice(12))]),
    }),
  )("%s", async (_, content) => {
    expect(await read(content)).toEqual({ rows: ROWS, warnings: [] });
  });

  test("Windows-1252 is a guess, unless it is declared", async () => {
    expect(await read(LEGACY)).toEqual({ rows: ROWS, warnings: [`f:2: ${GUESSED}`] });
    expect(await read(LEGACY, { encoding: "windows-1252" })).toEqual({ rows: ROWS, warnings: [] });
  });

  test("a legacy byte can first appear deep in a file", async () => {
    const result = await read(bytes(`${LONG}zo\xeb,x\n${LONG.slice(10)}\xe9,x`));
    expect(result).toMatchObject({
      rows: { length: 100_002, 50000: ["zoë", "x"], 100001: ["é", "x"] },
      warnings: [`f:50002: ${GUESSED}`],
    });
  });

  test("any declared encoding is used, but a BOM outranks it", async () => {
    expect((await read(TEXT, { encoding: "latin1" })).warnings).toEqual([
      'f: the file looks like UTF-8, but was read as latin1; if its ids are garbled, remove "encoding"',
    ]);
    const japanese = await read(bytes("user,role\n\x83\x5c,\x83\x7c\n"), { encoding: "shift_jis" });
    expect(japanese).toEqual({ rows: [["ソ", "ポ"]], warnings: [] });
    expect(await read(`\ufeff${TEXT}`, { encoding: "windows-1252" })).toEqual({ rows: ROWS, warnings: [] });
  });

  test("a declared encoding is never second-guessed", async () => {
    expect(await read(LEGACY, { encoding: "utf8" })).toEqual({ error: "f:2: the line is not valid UTF-8" });
  });

  const filler = Buffer.from(LONG.slice(10));
  test.each<[string, Buffer, string]>([
    [
      "UTF-8, then legacy",
      Buffer.concat([Buffer.from(TEXT), filler, bytes("\xe9,x\n")]),
      "f:50003: the line is not UTF-8, but line 2 is; save the file in one encoding",
    ],
    [
      "legacy, then UTF-8",
      Buffer.concat([LEGACY, filler, Buffer.from("é,x\n")]),
      "f:2: the line is not UTF-8, but line 50003 is; save the file in one encoding",
    ],
    ["a legacy byte after a BOM", Buffer.concat([Buffer.from("\ufeff"), LEGACY]), "f:2: the line is not valid UTF-8"],
    ...Object.entries({ Cyrillic: "c8e2e0ed", "UTF-8 with a stray byte": "5a6fc3abe9" }).map(([name, hex]) => [
      name,
      Buffer.concat([Buffer.from("user,role\n"), Buffer.from(hex, "hex"), Buffer.from(",admin\n")]),
      'f:2: the file is neither UTF-8 nor Windows-1252; save it as UTF-8, or set "encoding"',
    ]),
    [
      "another code page",
      bytes("user,role\nm\x81ller,x\n"),
      'f:2: the file is neither UTF-8 nor Windows-1252; save it as UTF-8, or set "encoding"',
    ],
    [
      "UTF-16 cut in a character",
      Buffer.from(`\ufeff${TEXT}ab`, "utf16le").subarray(0, -1),
      "f:3: the line is not valid utf-16le",
    ],
    ["UTF-32", bytes("\xff\xfe\0\0u\0\0\0"), "f: the file is UTF-32; save it as UTF-8"],
    [
      "a tail of zeros",
      Buffer.concat([Buffer.from(TEXT), Buffer.alloc(64)]),
      "f:3: the line holds a zero byte, so the file is damaged or is not text",
    ],
    [
      "a workbook",
      bytes("PK\x03\x04rest"),
      "f: the file is a ZIP archive or a spreadsheet (.xlsx, .ods); save it as CSV, plain or gzipped",
    ],
  ])("%s fails", async (_, content, error) => {
    expect(await read(content)).toEqual({ error });
  });
});

describe("gzip", () => {
  test("cut off anywhere, it fails", async () => {
    const whole = gzipSync(TEXT);
    for (let length = 2; length < whole.length; length++) {
      expect(await read(whole.subarray(0, length))).toEqual({ error: "f: the gzip data is cut off" });
    }
  });

  test("with a wrong checksum, it fails", async () => {
    const damaged = gzipSync(LONG);
    damaged.fill(0, damaged.length - 8, damaged.length - 4);
    expect(await read(damaged)).toEqual({ error: "f: the gzip data is damaged: incorrect data check" });
  });
});

describe("the file", () => {
  test("must exist, and be a regular one", async () => {
    const path = scratchFile("f.csv", "");
    expect(await readPath(`${path}x`)).toEqual({ error: "f: there is no such file" });
    expect(await readPath(dirname(path))).toEqual({ error: "f: this is a folder, not a CSV file" });
    expect(await readPath("/dev/null")).toEqual({
      error: "f: this is not a regular file, so its end cannot be told from a failure",
    });
  });

  test.each(
    Object.entries<(path: string) => void>({
      grows: (path) => appendFileSync(path, "ida,admin\n"),
      "gains a malformed row": (path) => appendFileSync(path, "a,b,c\n"),
      shrinks: (path) => truncateSync(path, LONG.indexOf("u40000,")),
      "is rewritten at the same size": (path) => writeFileSync(path, LONG.replaceAll("member", "reader")),
      "is replaced": (path) => renameSync(scratchFile("new.csv", LONG), path),
      "is deleted": (path) => rmSync(path),
    }),
  )("fails if it %s while it is read", async (_, change) => {
    const path = scratchFile("f.csv", LONG);
    utimesSync(path, 0, 0);
    expect(await readPath(path, {}, () => change(path))).toEqual({
      error: "f: the file changed while it was being read; run again once it is complete",
    });
  });

  test("is read a piece at a time, until the signal says to stop", async () => {
    const controller = new AbortController();
    const source = { kind: "csv", path: scratchFile("f.csv", LONG), fields: ["user"] } as const;
    const chunks = readCsv(source, () => {}, controller.signal)[Symbol.asyncIterator]();
    const { value } = await chunks.next();
    expect([value.includes("u0\n"), value.includes("u49999\n")]).toEqual([true, false]);
    const reason = new Error("stop");
    controller.abort(reason);
    await expect(chunks.next()).rejects.toBe(reason);
  });
});
