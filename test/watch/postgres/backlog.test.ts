import { expect, test } from "vitest";
import type { Table } from "../../../src/watch/sources/postgres/catalog/catalog.js";
import { Backlog } from "../../../src/watch/sources/postgres/replication/backlog.js";
import { MAX_KEYS } from "../../../src/watch/sources/postgres/replication/changed-keys.js";
import { Visibility } from "../../../src/watch/sources/postgres/replication/visibility.js";

const busy = {} as Table;
const quiet = {} as Table;
/** A snapshot that sees the transactions up to this one. */
const seeing = (xid: number) => new Visibility(`${xid + 1}:${xid + 1}:`);

test("a table with too many waiting keys stops keeping them, crowds out no other, and recovers", () => {
  const backlog = new Backlog();
  for (let key = 0; key < MAX_KEYS; key++) backlog.note(busy, String(key));
  backlog.commit(100);
  backlog.note(busy, "one too many");
  backlog.note(quiet, "7");
  backlog.commit(101);
  backlog.take(seeing(100));

  const overflow = backlog.take(seeing(101));
  expect(overflow.get(busy)).toBe("all");
  expect(overflow.get(quiet)).toMatchObject({ keys: new Set(["7"]) });

  backlog.note(busy, "8");
  backlog.commit(102);
  expect(backlog.take(seeing(102)).get(busy)).toMatchObject({ keys: new Set(["8"]) });
});
