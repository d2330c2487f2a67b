import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "./support/cli.js";

const [, table] = /^## Layout$(.*?)^## /ms.exec(readFileSync(join(ROOT, "docs/architecture.md"), "utf8"));
const levels = [...table.matchAll(/^\| (`.*?) \|/gm)].map(([, cell]) => cell.match(/\w+(?=\/|\.ts)/g));
const roomOf = (path: string) => /^\w+/.exec(path)[0];
const levelOf = (path: string) => levels.findIndex((rooms) => rooms.includes(roomOf(path)));

test("the docs list every folder of src/, and imports point down that list", () => {
  expect(levels.flat().sort()).toEqual(readdirSync(join(ROOT, "src")).map(roomOf).sort());
  const files = readdirSync(join(ROOT, "src"), { recursive: true, encoding: "utf8" }).filter((name) =>
    name.endsWith(".ts"),
  );
  const upward = files.flatMap((file) =>
    [...readFileSync(join(ROOT, "src", file), "utf8").matchAll(/(?:from |import\()"(\.[^"]+)"/g)]
      .map(([, path]) => join(dirname(file), path))
      .filter((target) => roomOf(target) !== roomOf(file) && levelOf(target) <= levelOf(file))
      .map((target) => `${file} imports ${target}`),
  );
  expect(upward).toEqual([]);
});
