import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseBlock, type Row, splitSimple } from "../../src/sources/csv/rows.js";
import { LONG, read } from "./csv-support.js";

const CLEAN = "user,role\nzoë,admin\n007,member\n";
const ROWS = [
  ["zoë", "admin"],
  ["007", "member"],
];
const OR_NONE = ". If quotes are ordinary characters in this file, set quote: none";
const USER = { fields: ["user"] };

describe("the same rows, with no warning", () => {
  test.each(
    Object.entries({
      commas: CLEAN,
      semicolons: CLEAN.replaceAll(",", ";"),
      tabs: CLEAN.replaceAll(",", "\t"),
      pipes: CLEAN.replaceAll(",", "|"),
      "a sep= line": `sep=^\r\n${CLEAN.replaceAll(",", "^")}`,
      "a quoted and padded sep= line": `"sep=;";\n${CLEAN.replaceAll(",", ";")}`,
      "more commas than semicolons": "a,b,c,d;user;role\n1,2,3,4;zoë;admin\n;007;member\n",
      CRLF: CLEAN.replaceAll("\n", "\r\n"),
      CR: CLEAN.replaceAll("\n", "\r"),
      "mixed line breaks": 'user,role\rzoë,admin\r\r\n"007",member\n',
      "no final line break": CLEAN.trimEnd(),
      "a DOS end-of-file mark": `${CLEAN}\x1a`,
      "blank and all-empty rows": '\n \nuser,role\n,\nzoë,admin\n\n"",""\n , ,,,\n007,member\n\n',
      "a title": `Roles, March\n\n${CLEAN}`,
      "a padded title": `Roles,\n${CLEAN}`,
      "a title with stray quotes": `"March" roles\n"as of today\n${CLEAN}`,
      "header case, spaces and order": '" Role ",\u00a0USER\nadmin,zoë\nmember,007\n',
      "an exact name among loose ones": "User,user,role,ROLE\nx,zoë,admin,x\nx,007,member,x\n",
      "extra columns, repeated or unnamed": "n,user,n,role,\n1,zoë,2,admin,\n1,007,2,member,x\n",
      "a header cell of two lines": '"long\nnote",user,role\nx,zoë,admin\nx,007,member\n',
      "spaces around values": 'user,role\n  zoë\u00a0,\tadmin \n "007" , member\n',
      "every cell quoted": '"user","role"\n"zoë","admin"\n"007","member"',
    }),
  )("%s", async (_, content) => {
    expect(await read(content)).toEqual({ rows: ROWS, warnings: [] });
  });
});

describe("cells", () => {
  test("are kept byte for byte", async () => {
    const ids = [" a ", "a,b", 'say "hi"', "a\r\nb\nc", "a\tb", "\\N", "a\\", "_", "😀", "12e4", "TRUE", "#1"];
    const file = `user,role\n${ids.map((id) => `"${id.replaceAll('"', '""')}",x\n`).join("")}`;
    expect(await read(file, { nullValues: [] })).toEqual({ rows: ids.map((id) => [id, "x"]), warnings: [] });
  });

  test("a quote inside an unquoted value is part of it", async () => {
    const rows = [
      ['o"brien', '5"'],
      ["a,b", 'x""y'],
    ];
    expect(await read('user,role\no"brien,5"\n"a,b",x""y\n')).toEqual({ rows, warnings: [] });
  });

  test("empty ones are passed on, to be counted", async () => {
    const rows = [
      ["ida", ""],
      ["", ""],
    ];
    expect(await read("user,role,note\nida,,\n,,x\n")).toEqual({ rows, warnings: [] });
  });

  test("a header alone has no rows", async () => {
    expect(await read("user,role")).toEqual({ rows: [], warnings: [] });
  });

  test("one column can fill two variables", async () => {
    expect(await read("user\nida\n", { fields: ["user", "user"] })).toEqual({ rows: [["ida", "ida"]], warnings: [] });
  });

  test("a single column is split only on commas, unless its header shows otherwise", async () => {
    expect(await read("user\na;b|c\n", USER)).toEqual({ rows: [["a;b|c"]], warnings: [] });
    expect(await read("user\t\nida\tx\n", USER)).toEqual({ rows: [["ida"]], warnings: [] });
    expect(await read("user\na,b\n", { ...USER, delimiter: ";" })).toEqual({ rows: [["a,b"]], warnings: [] });
  });
});

describe("warnings", () => {
  test("short rows are padded", async () => {
    expect(await read("user,role,note\nida,admin\njo\nkim,member")).toEqual({
      rows: [
        ["ida", "admin"],
        ["jo", ""],
        ["kim", "member"],
      ],
      warnings: [
        "f:2: the row has 2 cells, but the header has 3; the last ones were taken as empty (and 2 more like it)",
      ],
    });
  });

  test("ids that a spreadsheet or a conversion has spoiled are kept", async () => {
    expect(await read('user;note\n1.23457E+17;\n1,2E+15;\n="007";\nzo\ufffd;\nida;1E+20\n', USER)).toEqual({
      rows: [["1.23457E+17"], ["1,2E+15"], ['="007"'], ["zo\ufffd"], ["ida"]],
      warnings: [
        'f:2: "1.23457E+17" looks like a number that a spreadsheet has rounded (and 1 more like it)',
        'f:4: "=\\"007\\"" looks like a spreadsheet formula, and was taken as it is written',
        'f:5: "zo\ufffd" holds U+FFFD, the mark of a character lost in an earlier conversion',
      ],
    });
  });

  test("a repeated header is no fact, unless it could be an id", async () => {
    expect(await read(`${CLEAN}\ufeff${CLEAN}`)).toEqual({
      rows: [...ROWS, ...ROWS],
      warnings: ["f:4: the row repeats the header, and was skipped"],
    });
    expect(await read("user\nuser\n", USER)).toEqual({
      rows: [["user"]],
      warnings: ["f:2: the row repeats the header, and was taken as an id"],
    });
  });

  test("a title that could be a row", async () => {
    const warnings = ["f:1: the line was skipped as a title, though it is as wide as the header"];
    expect(await read(`Roles,March\n${CLEAN}`)).toEqual({ rows: ROWS, warnings });
    expect(await read("Banned\nuser\nida\n", USER)).toEqual({ rows: [["ida"]], warnings });
  });
});

describe("failures", () => {
  const AFTER_QUOTE = `text follows a closing quote; close each quoted cell, and write a quote inside one as ""${OR_NONE}`;
  const TOO_WIDE = 'the row has 3 cells, but the header has 2; put quotes around a value that holds ","';

  test.each(
    Object.entries({
      "an empty file": ["", "f: the file is empty; even with no rows it needs a header"],
      "only a BOM and blank lines": ["\ufeff\n\n", "f: the file is empty; even with no rows it needs a header"],
      "a misspelled column": [
        "user,roles\nida,x\n",
        'f:1: no column is named "role"; the header has "user", "roles"; did you mean "roles"?',
      ],
      "missing columns": [
        "Title\nid;rank\n1;x\n",
        'f:2: no column is named "user" or "role"; the header has "id", "rank"',
      ],
      "a column twice": ["user,role,user\n", 'f:1: columns 1 and 3 both match the field "user"; rename one'],
      "two loose matches": ["User,USER,role\n", 'f:1: columns 1 and 2 both match the field "user"; rename one'],
      "an unclosed quote in the header": [
        '"user,role\n',
        "f:1: the header has a quote that is misplaced or never closed",
      ],
      "a file sorted with its header": [
        "ida,admin\njo,member\nuser,role\nzoe,admin\n",
        'f:3: this is the first row to hold "user", "role", but the rows above it look like a table already; the header must come first',
      ],
      "an unclosed quote": [
        'user,role\n\nida,"admin\njo,member\n',
        `f:3: a quote opened in this row is never closed${OR_NONE}`,
      ],
      "an unclosed quote that a later one closes": ['user,role\nida,"admin\njo,"member"\n', `f:2: ${AFTER_QUOTE}`],
      "text after a closing quote": ['user,role\n"ida" b,x\n', `f:2: ${AFTER_QUOTE}`],
      "too many cells": ["user,role\nDoe, Jo,admin\n", `f:2: ${TOO_WIDE}`],
      "too many cells, the last empty": ["user,role\nDoe, Jo,\n", `f:2: ${TOO_WIDE}`],
      "too many cells, below cells of several lines": [
        'user,role\r\n"a\r\nb",x\r\n\r\n"c\nd",e,f\r\n',
        `f:5: ${TOO_WIDE}`,
      ],
      "too many cells, deep in the file": [`${LONG}a,b,c\n`, `f:50002: ${TOO_WIDE}`],
      "a file cut off in a row": [
        "user,role\nida,admin\nj",
        "f:3: the file looks cut off: the row has 1 cell, but the header has 2. If it is whole, end it with a line break",
      ],
      "a row over 1 MB": [`${CLEAN}${"x".repeat(1_100_000)},y\n`, "f:4: the row is longer than 1 MB"],
      "a quote open for over 1 MB": [
        `${CLEAN}"${LONG}${LONG}`,
        `f:4: a quote opened in this row is still not closed after 1 MB${OR_NONE}`,
      ],
    }),
  )("%s", async (_, [content = "", error]) => {
    expect(await read(content)).toEqual({ error });
  });

  test("a value that happens to be the field's name is not taken for the header", async () => {
    expect(await read("id,kind\n7,user\n8,admin\n", USER)).toEqual({
      error:
        'f:2: this is the first row to hold "user", but the rows above it look like a table already; the header must come first',
    });
  });
});

describe("properties", () => {
  const textOf = (...units: string[]): fc.Arbitrary<string> =>
    fc.string({ unit: fc.constantFrom(...units), maxLength: 12 });
  const delimiters = fc.constantFrom(",", ";", "\t", "|");

  test("any table reads back as written, wherever the reads cut it", async () => {
    const cell = textOf("a", "é", "😀", " ", '"', ",", ";", "\t", "|", "\n", "\r", "\r\n", "\\");
    const rows = fc.array(
      fc.tuple(
        cell,
        cell.map((text) => `${text}z`),
      ),
      { minLength: 5, maxLength: 20 },
    );
    const endings = fc.constantFrom("\n", "\r\n", "\r");
    const encodings = fc.constantFrom<BufferEncoding>("utf8", "utf16le");
    const property = fc.asyncProperty(
      rows,
      delimiters,
      endings,
      encodings,
      async (some, delimiter, ending, encoding) => {
        const all = Array.from({ length: 600 }, () => some).flat();
        const write = (text: string): string => (/^[\wé\\]*$/.test(text) ? text : `"${text.replaceAll('"', '""')}"`);
        const text = [["user", "role"], ...all].map((row) => row.map(write).join(delimiter) + ending).join("");
        expect(await read(Buffer.from(text, encoding), { quote: '"' })).toEqual({ rows: all, warnings: [] });

        const line = text.split(/\r\n|\r|\n/).length;
        const spoiled = await read(Buffer.from(`${text}"`, encoding), { quote: '"' });
        expect(spoiled).toEqual({ error: `f:${line}: a quote opened in this row is never closed${OR_NONE}` });
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 15 });
  });

  test("the shortcut for simple blocks agrees with csv-parse", () => {
    const filled = (rows: Row[]): Row[] => rows.filter(({ cells }) => cells.some((cell) => cell !== ""));
    const texts = textOf("a", "é", " ", "\u00a0", "\ufeff", '"', '"a"', '""', ",", "\t", ";", "\n", "\r");
    const property = fc.property(texts, delimiters, (text, delimiter) => {
      const simple = splitSimple({ text, line: 1 }, { delimiter, quotes: true });
      fc.pre(simple !== undefined);
      const { rows, open } = parseBlock({ text, line: 1 }, delimiter);
      expect([filled(rows), open]).toMatchObject([filled(simple.rows), undefined]);
    });
    fc.assert(property, { seed: 1, numRuns: 10_000 });
  });
});
