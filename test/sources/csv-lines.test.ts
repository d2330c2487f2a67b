import { describe, expect, test } from "vitest";
import { LONG, read } from "./csv-support.js";

const ROWS = [
  ["ida", "admin"],
  ["bo", "member"],
];
const USER = { fields: ["user"] };
const cases = (table) => test.each(Object.entries(table));
const holding = (...parts) => parts.map((part) => expect.stringContaining(part));

describe("stray quotes", () => {
  const SWALLOWED = 'user\trole\tnote\nida\tadmin\t"big\nbo\tmember\t24"\n';

  cases({
    "in neighbouring rows": [SWALLOWED, 2, 3],
    "around a row": ['user,role,note\r\nida,admin,"big\r\nbo,member,x\r\n\r\ncy,member,24"\r\n', 2, 5],
    "in the first column": ['user,role\n"ida,admin\nbo",member\n', 2, 3],
    "in two columns": ['user,role,note\nida,"admin,x\nbo,member,24"\n', 2, 3],
    "around short rows too": ['user,role,note\nida,admin,"big\njo,x\nbo,member,x\ncy,24"\n', 2, 5],
    "in rows with spaces": ['user, role\nida, "admin\nbo, member"\n', 2, 3],
    "beside a well-quoted cell": ['user,role,a,b\nida,admin,"x,y","big\nbo,member,24","x,y"\n', 2, 3],
    "in rows that end in a delimiter": ['user,role\nida,"admin,\nbo,member",\n', 2, 3],
    "from the header on": ['user,role,"note\nida,admin,x\nbo,member,24"\n', 1, 3],
    "many reads apart": [`user,role\nida,"admin\n${LONG.slice(10)}bo,x"\n`, 2, 50_003],
  })("%s fail", async (_, [content, from, to]) => {
    const error = `f:${from}: a quoted cell runs from this row to line ${to}, and holds what look like whole rows`;
    expect(await read(content)).toEqual({ error: expect.stringContaining(error) });
  });

  cases({
    "around only short rows": 'user,role,note\nida,admin,"big\nbo,member\ncy,x,24"\n',
    "up to a row that is too wide": 'user,role,note\nida,admin,"big\nbo,member,x,24"\n',
    "from a short row on": 'user,role,note,z\nida,admin,"big\nbo,member,24",z\n',
  })("%s are doubted", async (_, content) => {
    const warnings = holding("f:2: a quoted cell of several lines ends in what looks like a row");
    expect(await read(content)).toEqual({ rows: [ROWS[0]], warnings });
  });

  test("are settled by the entry", async () => {
    expect(await read(SWALLOWED, { quote: "none" })).toEqual({ rows: ROWS, warnings: [] });
    expect(await read(SWALLOWED, { quote: '"' })).toEqual({ rows: [ROWS[0]], warnings: [] });
    expect((await read('user,role\n"a,"b""\n', { quote: "none" })).rows).toEqual([['"a', '"b""']]);
  });

  test("in a single column fail around a row, and are doubted around none", async () => {
    expect((await read('user\n"ida\nbo\ncy"\n', USER)).error).toContain("f:2: a quoted cell runs");
    expect(await read('user\n"a\nb"\n', USER)).toEqual({ rows: [["a\nb"]], warnings: holding("f:2: two lines in") });
  });

  cases({
    lines: "one\ntwo\n\nthree",
    "an address": "12 Main St\nSpringfield, IL, USA",
    "a letter": "Hello\nDear Bo,\nthanks, and bye\nIda",
    JSON: '{\n""a"":1,""b"":2,""c"":3\n}',
  })("are not seen in a note of %s", async (_, note) => {
    expect(await read(`user,role,note\nida,admin,"${note}"\nbo,member,\n`)).toEqual({ rows: ROWS, warnings: [] });
    expect(await read(`note,user,role\n"${note}",ida,admin\n,bo,member\n`)).toEqual({ rows: ROWS, warnings: [] });
  });
});

describe("a later header", () => {
  cases({
    "in another case": ["USER,Role,note\nbo,member,x", "repeats the header"],
    "in another order": ["note,ROLE,user\nx,member,bo", "its own columns"],
    "with a column more": ["id,user,role,note\n1,bo,member,x", "its own columns"],
    "with a column less": ['"role","user"\nmember,bo', "its own columns"],
    "with another column": ["role,user,email\nmember,bo,x", "its own columns"],
  })("%s is no fact", async (_, [rest, warning]) => {
    expect(await read(`user,role,note\nida,admin,x\n${rest}\n`)).toEqual({ rows: ROWS, warnings: holding(warning) });
  });

  cases({
    "without a field": ["user,note", 'looks like a second header, but has no column "role"'],
    "with a field renamed and moved": ["note,user,rank", 'looks like a second header, but has no column "role"'],
    "with another column in a field's place": ["id,user,role", "looks like a second header, but has other columns"],
    "with another delimiter": ["user;role;note", "is a second header, with another delimiter"],
  })("%s fails", async (_, [header, error]) => {
    expect((await read(`user,role,note\nida,admin,x\n${header}\n`)).error).toContain(`f:3: the row ${error}`);
  });

  test("is not seen in values that happen to be names", async () => {
    const content = "from,to,user,group\nuser,group,ida,eng\nx,y,user,ops\n";
    const rows = [
      ["ida", "eng"],
      ["user", "ops"],
    ];
    expect(await read(content, { fields: ["user", "group"] })).toEqual({ rows, warnings: [] });
    expect(await read("user,role,org\nuser,admin,org\n")).toEqual({
      rows: [["user", "admin"]],
      warnings: ["f:2: the row is much like the header, but was taken as data"],
    });
  });

  test("is suspected in a table printed on its side, as by psql -x", async () => {
    expect((await read("user,ida\nuser,bo\n", USER)).warnings).toEqual(holding("f:2: the row is much like the header"));
  });

  test("is known by one name after a byte-order mark", async () => {
    // It may also be the first row of a file with no header, so it is not followed.
    expect((await read("user,a\nida,1\n\ufeffb,user\n2,bo\n", USER)).error).toContain("looks like a second header");
    expect((await read("user,role\nida,admin\n\ufeffrole,email\nmember,bo\n")).error).toContain('no column "user"');
    expect((await read("user\nida\ufeffuser\nbo\n", USER)).warnings).toEqual(holding("holds a byte-order mark"));
  });

  test("of one column is skipped where files were plainly joined", async () => {
    for (const joint of ["\ufeff", "(1 row)\n"]) {
      expect((await read(`user\nida\n${joint}User\nbo\n`, USER)).rows).toEqual([["ida"], ["bo"]]);
    }
  });
});

describe("what SQL clients print", () => {
  cases({
    "psql -A": "user|role\nida|admin\nbo|member\n(2 rows)",
    "psql, in German, with timing":
      " user | role\n------+------\n ida | admin\n bo | member\n(2 Zeilen)\n\nTime: 0.3 ms\n",
    mysql:
      "+---+---+\n| user | role |\n+---+---+\n| ida | admin |\n| bo | member |\n+---+---+\n2 rows in set, 1 warning\n",
    "sqlcmd, through Excel": "user,role\n----,----\nida,admin\nbo,member\n,\n(2 rows affected),\n",
    "sqlcmd, through PowerShell": '"user","role"\n"----","----"\n"ida","admin"\n"bo","member"\n',
    SSMS: "user\trole\nida\tadmin\nbo\tmember\n\n(2 row(s) affected)\n\nCompletion time: 2024-03-01T10:00:00\n",
    "a Markdown fence": "```csv\nuser,role\nida,admin\nbo,member\n```",
    "psql \\copy": "user,role\nida,admin\nbo,member\nCOPY 2\n",
    "a script in mysql": "user,role\nida,admin\nbo,member\nQuery OK, 0 rows affected (0.00 sec)\nTime: 0.003s\n",
    Markdown: "| user | role |\n|:--|--:|\n| ida | admin |\n| bo | member |\n",
  })("is skipped with a warning: %s", async (_, content) => {
    expect(await read(content)).toEqual({ rows: ROWS, warnings: holding("and was skipped") });
  });

  test("is skipped around a single column, page after page", async () => {
    const { rows, warnings } = await read("\nUSER\n------\nida\n\nUSER\n------\nbo\n\n2 rows selected.\n", USER);
    expect([rows, warnings]).toEqual([[["ida"], ["bo"]], holding("f:3: the line is a rule", "f:6: the row repeats")]);
  });

  test("is data when in quotes, or beside a value", async () => {
    const ids = await read('user\n-\n"---"\n"(2 rows)"\n2 rows\n(2)\n', USER);
    expect(ids).toEqual({ rows: [["-"], ["---"], ["(2 rows)"], ["2 rows"], ["(2)"]], warnings: [] });
    expect((await read("user,role\n---,a\n(2 rows),b\n2 rows selected,c\nTime: 1 ms,d\n")).rows).toHaveLength(4);
  });

  test.each([
    "ERROR:  canceling statement due to statement timeout",
    "psql:export.sql:2: FATAL:  terminating connection due to administrator command",
    "ERROR 2013 (HY000) at line 1: Lost connection to server during query",
    "Msg 1205, Level 13, State 51, Line 1",
    "ORA-01555: snapshot too old",
  ])("fails if it is an error, unless in quotes: %s", async (line) => {
    expect((await read(`user\nida\n${line}\n`, USER)).error).toContain("f:3: the line is a SQL client's error");
    expect(await read(`user\n"${line}"\n`, USER)).toEqual({ rows: [[line]], warnings: [] });
  });

  test("an error is told from a row that quotes one", async () => {
    const quoting = "title,user,role\nORA-01555: snapshot too old,ida,admin\nERROR:  disk full,bo,member\n";
    expect(await read(quoting)).toEqual({ rows: ROWS, warnings: [] });
    expect((await read("user,role,a,b\nMsg 1205, Level 13, State 51, Line 1\n")).error).toContain("client's error");
  });

  cases({
    "a merge conflict": [
      "user\n<<<<<<< HEAD\nida\n=======\nbo\n>>>>>>> main\n",
      "f:2: the line marks a merge conflict",
    ],
    "psql's \\x": ["-[ RECORD 1 ]\nuser | ida\n-[ RECORD 2 ]\nuser | bo\n", "f:3: the line starts a record"],
    "a second query's rows": ["user\nida\n(1 row)\nteam\neng\n(1 row)\n", "f:6: the line ends a second table"],
  })("%s fails", async (_, [content, error]) => {
    expect((await read(content, USER)).error).toContain(error);
  });

  test("psql's words for a script's other statements are skipped, where they cannot be ids", async () => {
    for (const content of [
      "BEGIN\nSET\n user\n------\n ida\n(1 row)\n\nCOMMIT\n",
      "BEGIN\nuser,role\nida,admin\nDROP TABLE\nCOMMIT\n",
      "user\nida\nNOTICE:  nothing to do\n",
    ]) {
      expect(await read(content, USER)).toEqual({ rows: [["ida"]], warnings: holding("was skipped") });
    }
    expect(await read("user\nSET\nDROP TABLE\nCOMMIT\n", USER)).toEqual({
      rows: [["SET"], ["DROP TABLE"], ["COMMIT"]],
      warnings: holding('f:4: "COMMIT" may be what psql prints'),
    });
  });

  test.each(["\x1abo", "\x1b[32mbo"])("the code in %j gets a warning", async (id) => {
    expect(await read(`user\n${id}\n`, USER)).toEqual({ rows: [[id]], warnings: holding("escape code") });
  });

  test("a row count that is off gets its own warning", async () => {
    const { warnings } = await read("user\nida\nb\no\n(2 rows)\n", USER);
    expect(warnings[1]).toContain("f:5: the line counts 2 rows, but the table above it has 3");
  });
});

describe("a delimiter after each row but the header", () => {
  cases({
    commas: "user,role\nida,admin,\nbo,member,",
    "tabs, twice": "user\trole\r\nida\tadmin\t\t\r\nbo\tmember\t\t\r\n",
    "quotes and spaces": 'user, role\n"ida", "admin", \nbo, member,\n',
  })("changes nothing: %s", async (_, content) => {
    expect(await read(content)).toEqual({ rows: ROWS, warnings: [] });
  });

  test("is doubtful in a file of one row", async () => {
    const warnings = ["f:2: the row has 3 cells, but the header has 2; its last delimiter was ignored"];
    expect(await read("user,role\nida,admin,\n")).toEqual({ rows: [ROWS[0]], warnings });
  });

  cases({
    "only the first has it": ["Doe,Jo,\nbo,member\n", 2],
    "only a later one has it": ["bo,member\nDoe,Jo,\n", 3],
    "a row has a value there": ["bo,member,\nDoe,Jo,admin\n", 3],
    "each row has a name with a comma": ["Doe, Jo,\nRoe, Al,\n", 2],
  })("is a cell too many if %s", async (_, [rows, line]) => {
    expect((await read(`user,role\n${rows}`)).error).toContain(`f:${line}: the row has 3 cells, but the header has 2`);
  });
});

describe("a name that is spaced differently", () => {
  const ID = { fields: ["user_id"] };

  cases({
    words: "User Id\nida\n",
    camel: "x,userId\n1,ida\n",
    "beside a closer one": "user-id,USER_ID\nx,ida\n",
    "as a label above the name": "User Id,\nuser_id,x\nida,1\n",
  })("matches: %s", async (_, content) => {
    expect(await read(content, ID)).toEqual({ rows: [["ida"]], warnings: [] });
  });

  test("does not, if that would be a guess", async () => {
    expect((await read("User Id,userId\n", ID)).error).toContain("columns 1 and 2 both match");
    expect((await read("id\n", { fields: ["_id"] })).error).toContain('no column is named "_id"');
    expect((await read("userid\n", { fields: ["userid", "user_id"] })).error).toContain('no column is named "user_id"');
  });
});

describe("a placeholder", () => {
  const WORDS = [
    "NULL",
    "null",
    "\\N",
    "None",
    "NaN",
    "<NA>",
    "(null)",
    "undefined",
    "#N/A",
    "#REF!",
    "[List]",
    "(blank)",
    "n/a",
  ];
  const OBJECTS = ["System.Object[]", "System.Collections.Generic.List`1[System.String]", "[object Object]", "Array"];

  const FOREIGN = ["#DIV/0!", "#NAME?", "#WERT!", "#¡REF!", "#Н/Д", "Err:502", "#<User:0x55d>", "[B@1a2b", "@{a=1}"];

  test.each([...WORDS, ...OBJECTS, ...FOREIGN])(
    "%s is kept with a warning, unless the entry says what it is",
    async (word) => {
      const content = `user,role\n${word},admin\n`;
      const warning = expect.stringMatching(/^f:2: .*"null_values"/);
      expect(await read(content)).toEqual({ rows: [[word, "admin"]], warnings: [warning] });
      expect(await read(content, { nullValues: ["x"] })).toEqual({ rows: [[word, "admin"]], warnings: [warning] });
      expect(await read(content, { nullValues: [word] })).toEqual({ rows: [["", "admin"]], warnings: [] });
      expect(await read(content, { nullValues: [] })).toEqual({ rows: [[word, "admin"]], warnings: [] });
    },
  );

  test("is not seen in ordinary ids, or in other columns", async () => {
    expect((await read("user,role,note\nNA,none,NULL\nnullah,System.Admin,#N/A\n#1,Nan,\n")).warnings).toEqual([]);
  });
});

describe("encodings", () => {
  const utf16 = (text) => Buffer.from(`\ufeff${text}`, "utf16le");
  const latin1 = (text) => Buffer.from(text, "latin1");

  test("UTF-8 that is added to UTF-16 fails, whatever its length and its line breaks", async () => {
    const starts = [utf16("user\r\nida\r\n"), utf16("user\r\nida\r\n").swap16()];
    for (const added of ["b", "bo", "bob", "zoë", "bo\nann"].flatMap((id) => [id, `${id}\n`, `${id}\r\n`])) {
      for (const start of starts) {
        expect((await read(Buffer.concat([start, Buffer.from(added)]), USER)).error, added).toMatch(/^f:3: .*utf-16/i);
      }
    }
    const unended = Buffer.concat([utf16("user,role\nida,admin"), Buffer.from("\nbo,member")]);
    expect((await read(unended)).error).toContain("text in another encoding was added here");
    for (const before of ["user\n上海\n", "user\nida"]) {
      const joined = Buffer.concat([utf16(before), Buffer.from("bob\n"), Buffer.from("cy\n", "utf16le")]);
      expect((await read(joined, USER)).error).toContain("text in another encoding was added here");
    }
  });

  test("UTF-16 whose characters have the bytes of ASCII still reads", async () => {
    const ids = ["ਰਾਮ", "ગુજરાત", "不上", "马上", "上海"];
    expect(await read(utf16(`user\n${ids.join("\n")}`), USER)).toEqual({ rows: ids.map((id) => [id]), warnings: [] });
  });

  test.each(["93639286", "8e529363", "82b382ad82e7", "835e8369834a", "97d1", "8b679363", "b3afa46aa4e5"])(
    "Japanese or Chinese does not pass for Windows-1252: %s",
    async (hex) => {
      const content = Buffer.concat([latin1("user,role\nida,x\n"), Buffer.from(hex, "hex"), latin1(",x\n")]);
      expect((await read(content)).error).toContain("f:3: the file is neither UTF-8 nor Windows-1252");
    },
  );

  test("Western text with much punctuation does", async () => {
    const ids = ["\x8ei\x9eek", "rock\x92n\x92roll", "\x93I\x92m\x94", "\x93a\x94\x85", "\x97", "A\xc7\xc3O", "5\x80"];
    const { rows } = await read(latin1(`user\n${ids.join("\n")}\n`), USER);
    expect(rows.flat()).toEqual(["Žižek", "rock’n’roll", "“I’m”", "“a”…", "—", "AÇÃO", "5€"]);
  });
});
