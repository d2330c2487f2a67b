import type { Database, Entry } from "../config/config.js";
import type { Workspace } from "../diff/workspace.js";
import { type Fact, matches } from "../facts/fact.js";
import { factOf, rowOf } from "../facts/rows.js";
import type { Changes } from "../plan/look.js";
import type { Follower } from "./follower.js";
import { databasesOf } from "./groups.js";
import type { Moved, Stream } from "./postgres/stream.js";
import { keyOf } from "./queue.js";
import { setOf } from "./rows.js";

/** One tick of each database. */
export type Ticks = ReadonlyMap<Database, { readonly stream: Stream; readonly moved: ReadonlyMap<Entry, Moved> }>;

/** One fact type's query on one database. */
interface Part {
  readonly entry: Entry;
  readonly db: Database;
  readonly stream: Stream;
  readonly added: ReadonlySet<string>;
  readonly removed: ReadonlySet<string>;
}

/** What a tick means for the store. A fact goes only when no overlapping fact type, on any of its databases, yields it. */
export async function netChanges(workspace: Workspace, follower: Follower, ticks: Ticks): Promise<Changes[] | "whole"> {
  const parts: Part[] = [];
  for (const entry of follower.family) {
    for (const db of databasesOf([entry])) {
      const tick = ticks.get(db);
      if (tick === undefined) throw new RangeError(`db ${db.name} is not streamed`);
      const moved = tick.moved.get(entry) ?? { added: [], removed: [] };
      if (moved === "whole") return moved;
      parts.push({ entry, db, stream: tick.stream, added: new Set(moved.added), removed: new Set(moved.removed) });
    }
  }

  const facts = new Map<string, { readonly fact: Fact; was: boolean; is: boolean }>();
  for (const { entry, added, removed } of parts) {
    for (const fact of [...added, ...removed].map((row) => factOf(entry.factType, row))) {
      facts.set(keyOf(fact), { fact, was: false, is: false });
    }
  }
  if (facts.size === 0) return [];
  for (const part of parts) {
    const { entry, stream, added, removed } = part;
    const own = new Map(
      [...facts.values()]
        .filter(({ fact }) => matches(entry.factType, fact))
        .map((found) => [rowOf(entry.factType, found.fact), found]),
    );
    const unmoved = [...own.keys()].filter((row) => !added.has(row) && !removed.has(row));
    const staying = unmoved.length > 0 ? await stream.holds(entry, unmoved) : new Set();
    for (const [row, found] of own) {
      found.was ||= staying.has(row) || removed.has(row);
      found.is ||= staying.has(row) || added.has(row);
    }
    await noteEmptiness(follower, part, parts.length);
  }

  const changed = [...facts.values()].filter(({ was, is }) => was !== is);
  const changes: Changes[] = [];
  for (const entry of follower.entries) {
    const own = changed.filter(
      ({ fact }) => follower.entries.find(({ factType }) => matches(factType, fact)) === entry,
    );
    const rows = (isAdd: boolean): string[] =>
      own.filter(({ is }) => is === isAdd).map(({ fact }) => rowOf(entry.factType, fact));
    changes.push({
      factType: entry.factType,
      add: await setOf(workspace, rows(true)),
      remove: await setOf(workspace, rows(false)),
    });
  }
  return changes;
}

/** A family's only part is not asked: were it empty, the share of its facts that go would tell the guard as much. */
async function noteEmptiness(
  { gate }: Follower,
  { entry, db, stream, added, removed }: Part,
  parts: number,
): Promise<void> {
  if (added.size === 0 && (removed.size === 0 || parts === 1)) return;
  const isEmpty = added.size === 0 && !(await stream.hasRows(entry));
  const [origin, dbs] = [`db ${db.name}`, databasesOf([entry]).length];
  gate.observe(entry, (before) => {
    const emptyDbs = [...before.emptyDbs.filter((other) => other !== origin), ...(isEmpty ? [origin] : [])];
    return { sourceIsEmpty: emptyDbs.length === dbs, emptyDbs: dbs > 1 ? emptyDbs : [], skippedRows: 0 };
  });
}
