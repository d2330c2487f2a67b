import { expect, test } from "vitest";
import { parseFactType } from "../../src/facts/parse.js";
import { watchingLines } from "../../src/report/watch.js";
import type { WatchedFactType } from "../../src/watch/options.js";

const POLLED = { mode: "polled", reason: "it reads a file" } as const;

function watched(name: string, rest: Partial<WatchedFactType> = {}): WatchedFactType {
  const counts = { held: 0, added: 0, removed: 0, rejected: 0 };
  return { factType: parseFactType(`${name}(User:_)`), state: "following", mode: "streamed", ...counts, ...rest };
}

const linesFor = (factTypes: WatchedFactType[], performUpdates = true) =>
  watchingLines({ isReady: true, queued: 0, factTypes }, performUpdates);

test("the `Watching` line names a few fact types, with how each is followed", () => {
  const factTypes = [
    watched("a"),
    watched("b", POLLED),
    watched("c"),
    watched("d", { state: "standby" }),
    watched("e", { state: "failing" }),
  ];
  expect(linesFor(factTypes)).toEqual([
    "Watching 5 fact types. Streamed: a(User:_), c(User:_). Polled (it reads a file): b(User:_). " +
      "Left to another watcher: d(User:_). Failing for now: e(User:_).",
  ]);
});

test("the `Watching` line of a dry run says that nothing is written", () => {
  expect(linesFor([watched("a")], false)).toEqual([
    "Watching 1 fact type, and writing nothing without --perform-updates. Streamed: a(User:_).",
  ]);
});

test("the `Watching` line counts many fact types, and each reason for polling gets a line of its own", () => {
  const streamed = Array.from({ length: 20 }, (_, i) => watched(`is_member_${i}`));
  const polled = [watched("a", POLLED), watched("b", { ...POLLED, reason: "the server is a standby" })];
  expect(linesFor([...streamed, ...polled])).toEqual([
    "Watching 22 fact types. Streamed: 20. Polled: 2.",
    "Polled (it reads a file): a(User:_).",
    "Polled (the server is a standby): b(User:_).",
  ]);
});
