import type { Database, Entry } from "../../config/config.js";
import type { Workspace } from "../../diff/workspace.js";
import { type Fact, matches } from "../../facts/fact.js";
import { factOf, rowOf } from "../../facts/rows.js";
import type { Changes } from "../../plan/look.js";
import type { StreamSnapshot } from "../sources/contract.js";
import { setOf } from "../support/changes.js";

/** How one entry's query on one database differs between two snapshots. */
export interface PartChanges {
  readonly entry: Entry;
  readonly db: Database;
  /** The later of the two. */
  readonly snapshot: StreamSnapshot;
  readonly added: ReadonlySet<string>;
  readonly removed: ReadonlySet<string>;
}

interface Presence {
  readonly fact: Fact;
  wasThere: boolean;
  isThere: boolean;
}

/**
 * What the changes of all of a family's parts mean for its selected entries. A fact goes only when no overlapping fact
 * type, on any of its databases, still yields it.
 */
export async function netChanges(
  workspace: Workspace,
  entries: readonly Entry[],
  parts: readonly PartChanges[],
): Promise<Changes[]> {
  const facts = new Map<string, Presence>();
  for (const { entry, added, removed } of parts) {
    for (const fact of [...added, ...removed].map((row) => factOf(entry.factType, row))) {
      facts.set(JSON.stringify(fact), { fact, wasThere: false, isThere: false });
    }
  }
  if (facts.size === 0) return [];
  for (const part of parts) await notePresence(part, [...facts.values()]);

  const changed = [...facts.values()].filter(({ wasThere, isThere }) => wasThere !== isThere);
  const changes: Changes[] = [];
  for (const entry of entries) {
    const own = changed.filter(({ fact }) => entries.find(({ factType }) => matches(factType, fact)) === entry);
    const rows = (isAdd: boolean): string[] =>
      own.filter(({ isThere }) => isThere === isAdd).map(({ fact }) => rowOf(entry.factType, fact));
    const add = await setOf(workspace, rows(true));
    const remove = await setOf(workspace, rows(false));
    changes.push({ factType: entry.factType, add, remove });
  }
  return changes;
}

async function notePresence(
  { entry, snapshot, added, removed }: PartChanges,
  facts: readonly Presence[],
): Promise<void> {
  const matching = facts.filter(({ fact }) => matches(entry.factType, fact));
  const byRow = new Map(matching.map((presence) => [rowOf(entry.factType, presence.fact), presence]));
  const unchanged = [...byRow.keys()].filter((row) => !added.has(row) && !removed.has(row));
  const staying = unchanged.length > 0 ? await snapshot.rowsAmong(entry, unchanged) : new Set();
  for (const [row, presence] of byRow) {
    presence.wasThere ||= staying.has(row) || removed.has(row);
    presence.isThere ||= staying.has(row) || added.has(row);
  }
}
