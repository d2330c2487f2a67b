import { afterEach, expect, test, vi } from "vitest";
import { withOneHost } from "../../src/sources/mongodb/options.js";
import { includesGtids, parseGtids } from "../../src/sources/mysql/gtids.js";
import { ReadHistory } from "../../src/sources/read-history.js";
import { systemClock } from "../../src/support/clock.js";
import { database } from "./reading.js";

const history = new ReadHistory<number>((later, earlier) => later >= earlier);
afterEach(() => void vi.restoreAllMocks());

test("reads that overlap leave the furthest position, whichever ends last", () => {
  const db = database("");
  const slow = history.before(db);
  history.before(db).record(9, "primary");
  slow.record(5, "primary");
  expect(history.before(db).areIncludedIn(8)).toBe(false);
  expect(history.before(db).areIncludedIn(9)).toBe(true);
});

test("a read does not wait for one that ended after it began, nor for another db's", () => {
  const db = database("");
  const waiting = history.before(db);
  history.before(db).record(9, "replica");
  expect(waiting.areIncludedIn(1)).toBe(true);
  expect(history.before(database("")).areIncludedIn(1)).toBe(true);
});

test("a primary that has gone back is believed, and a replica is not", () => {
  const db = database("");
  history.before(db).record(9, "primary");
  history.before(db).record(2, "replica");
  expect(history.before(db).areIncludedIn(2)).toBe(false);
  history.before(db).record(2, "primary");
  expect(history.before(db).areIncludedIn(2)).toBe(true);
});

test("a position that no replica reaches is given up one minute after max_lag", () => {
  const now = vi.spyOn(systemClock, "now").mockReturnValue(0);
  const db = database("", { maxLag: 5 });
  history.before(db).record(9, "replica");
  now.mockReturnValue(65_000);
  expect(history.before(db).areIncludedIn(2)).toBe(false);
  now.mockReturnValue(65_001);
  expect(history.before(db).areIncludedIn(2)).toBe(true);
});

test.each([
  ["0-1-10,1-2-7", "0-2-9", true],
  ["0-1-10", "0-1-11", false],
  ["0-1-10", "1-1-1", false],
  ["0-1-9007199254740992", "0-1-9007199254740993", false],
  ["a-b:1-9,\nc-d:1-3", "c-d:2,a-b:1-4:6-9", true],
  ["a-b:1-4:6-9", "a-b:1-6", false],
  ["a-b:1-9:tag:1", "a-b:tag:1-2", false],
  ["a-b:1:tag:1-9", "a-b:2", false],
  ["", "a-b:1", false],
  ["a-b:1", "", true],
])("whether the GTIDs %j include %j is %s", (later, earlier, expected) => {
  expect(includesGtids(parseGtids(later), parseGtids(earlier))).toBe(expected);
});

test.each([
  ["mongodb://a,b:2/app", "mongodb://c:3/app"],
  ["mongodb://u:p%40@a/app?directConnection=false&appName=x@y", "mongodb://u:p%40@c:3/app?appName=x@y"],
  ["mongodb+srv://u:p@a.example.com/app?srvMaxHosts=2&w=1", "mongodb://u:p@c:3/app?w=1"],
])("the URL of one member of %s is %s", (url, expected) => {
  expect(withOneHost(url, "c:3")).toBe(expected);
});
