import fc from "fast-check";
import { expect, test } from "vitest";
import { read } from "./csv-support.js";

const quoted = (cell) => `"${cell.replaceAll('"', '""')}"`;
const quoting = (needs) => (cell) => (needs.test(cell) ? quoted(cell) : cell);
const asIs = (cell) => cell;
const lines = (rows, delimiter, write, end) => rows.map((row) => row.map(write).join(delimiter) + end).join("");
const utf16 = (text) => Buffer.from(`\ufeff${text}`, "utf16le");
const nulls = (rows, word) => rows.map((row) => row.map((cell) => cell || word));
const ruled = ([names, ...rows]) => [names, names.map((name) => "-".repeat(name.length)), ...rows];
const counted = ({ length }, more = "") => `(${length - 1} row${length === 2 ? "" : "s"}${more})`;

function aligned(rows) {
  const widths = rows[0].map((_, i) => Math.max(...rows.map((row) => row[i].length)));
  const [names, ...rest] = rows.map((row) => row.map((cell, i) => ` ${cell.padEnd(widths[i])} `).join("|"));
  return { names, rule: widths.map((width) => "-".repeat(width + 2)).join("+"), rest };
}

/** Each takes the header and the rows. An empty cell is a NULL. */
const QUOTING = {
  "Excel, UTF-8": (rows) => `\ufeff${lines(rows, ",", quoting(/[",\r\n]/), "\r\n")}`,
  "Excel, in Europe": (rows) => `sep=;\r\n${lines(rows, ";", quoting(/[";\r\n]/), "\r\n")}`,
  "Excel, Unicode text": (rows) => utf16(lines(rows, "\t", quoting(/[",\t\r\n]/), "\r\n")),
  Sheets: (rows) => lines(rows, ",", quoting(/[",\r\n]/), "\r\n").slice(0, -2),
  "psql --csv": (rows) => lines(rows, ",", quoting(/[",\r\n]/), "\n"),
  "sqlite3 -csv": (rows) => lines(rows, ",", quoting(/[^!#-&(-+\--~]/), "\r\n"),
  pandas: (rows) =>
    lines(
      rows.map((row, i) => [i ? `${i - 1}` : "", ...row]),
      ",",
      quoting(/[",\r\n]/),
      "\n",
    ),
  PowerShell: (rows) => utf16(`#TYPE System.Data.DataRow\r\n${lines(rows, ",", quoted, "\r\n")}`),
  "a loop that ends each cell": ([names, ...rows]) => `${names.join(";")}\n${lines(rows, ";", quoted, ";\n")}`,
  "two exports, joined": ([names, ...rows]) =>
    lines([names, ...rows.slice(0, 2)], ",", quoted, "\n") +
    `\ufeff${lines(
      [names, ...rows.slice(2)].map((row) => row.toReversed()),
      ",",
      quoted,
      "\n",
    )}`,
};

/** These quote nothing, so a value that holds a line break is lost before we see it. */
const BARE = {
  "psql -A": (rows) => `${lines(rows, "|", asIs, "\n")}${counted(rows)}\n`,
  psql(rows) {
    const { names, rule, rest } = aligned(rows);
    return [names, rule, ...rest, counted(rows), "\n"].join("\n");
  },
  "mysql -B": (rows) => lines(nulls(rows, "NULL"), "\t", asIs, "\n"),
  "mysql -t"(rows) {
    const { names, rule, rest } = aligned(nulls(rows, "NULL"));
    return [`+${rule}+`, `|${names}|`, `+${rule}+`, ...rest.map((row) => `|${row}|`), `+${rule}+\n`].join("\n");
  },
  sqlcmd: (rows) => `${lines(ruled(nulls(rows, "NULL")), ",", asIs, "\r\n")}\r\n${counted(rows, " affected")}\r\n`,
  sqlite3: (rows) => lines(rows, "|", asIs, "\n"),
};

const FIELDS = ["user_id", "role", "org"];
const NAMED = /^f:\d+: (?:a quoted cell runs|the row has \d+ cells|text follows a closing quote|a quote opened)/;

/** Cells neither start nor end with a space, which is not kept outside quotes. */
function tables(...units) {
  const text = fc.string({ unit: fc.constantFrom("a", "Z", "7", "é", "上", "😀", " ", "-", ...units), maxLength: 5 });
  const cell = fc.oneof({ weight: 8, arbitrary: text.map((inner) => `k${inner}z`) }, fc.constant(""));
  const names = fc.constantFrom(["user_id", "role"], ["User Id", "ROLE", "org"], ["note", "org", "role", "userId"]);
  return names.chain((header) => {
    const row = fc.tuple(...header.map(() => cell)).filter((cells) => cells.some(Boolean));
    return fc.array(row, { minLength: 1, maxLength: 6 }).map((rows) => [header, ...rows]);
  });
}

function wanted([names, ...rows]) {
  const columnOf = (field) => names.findIndex((name) => name[0].toLowerCase() === field[0]);
  const fields = FIELDS.filter((field) => columnOf(field) >= 0);
  return { fields, rows: rows.map((row) => fields.map((field) => row[columnOf(field)])) };
}

async function check(arbitrary, write, settings, mayFail) {
  const property = fc.asyncProperty(arbitrary, async (table) => {
    const { fields, rows } = wanted(table);
    const result = await read(write(table), { fields, nullValues: ["NULL"], ...settings });
    if (mayFail && "error" in result) expect(result.error).toMatch(NAMED);
    else expect(result).toMatchObject({ rows });
  });
  await fc.assert(property, { seed: 1, numRuns: Number(process.env.CSV_RUNS ?? 25) });
}

const AWKWARD = [",", ";", "\t", "|", '"', "'", ", "];

test.each(Object.entries(QUOTING))("any table from %s reads back exactly, or fails by name", async (_, write) => {
  await check(tables(...AWKWARD, "\\"), write, {}, false);
  await check(tables(...AWKWARD, "\n", "\r\n"), write, {}, true);
  await check(tables(...AWKWARD, "\n", "\r\n"), write, { quote: '"' }, false);
});

test.each(Object.entries(BARE))("any table from %s reads back exactly, or fails by name", async (_, write) => {
  await check(tables("'", '"'), write, {}, false);
  // If every row held a delimiter and ended in a NULL, the file would be one whose rows all end in a delimiter.
  const withPlainRow = (table) => [...table, table[0].map(() => "plain")];
  await check(tables(...AWKWARD).map(withPlainRow), write, { quote: "none" }, true);
});

test("no row disappears between two stray quotes, wherever they are", async () => {
  const place = fc.tuple(fc.nat(), fc.nat());
  const property = fc.asyncProperty(
    tables(),
    place,
    place,
    fc.constantFrom(",", "\t"),
    async (table, a, b, delimiter) => {
      const [names, ...rows] = nulls(table, "x");
      const [first, last] = [a[0] % rows.length, b[0] % rows.length].sort();
      fc.pre(first < last);
      rows[first][a[1] % names.length] = '"big';
      rows[last][b[1] % names.length] = '24"';
      const content = lines([names, ...rows], delimiter, asIs, "\n");
      const { fields, rows: expected } = wanted([names, ...rows]);
      expect((await read(content, { fields })).error).toContain(`f:${first + 2}: a quoted cell runs`);
      expect(await read(content, { fields, quote: "none" })).toEqual({ rows: expected, warnings: [] });
    },
  );
  await fc.assert(property, { seed: 1, numRuns: Number(process.env.CSV_RUNS ?? 100) });
});
