import { createHash } from "node:crypto";
import type { Database } from "../../config/config.js";
import { printFact } from "../../facts/print.js";
import { someOf } from "../../support/words.js";
import type { Context } from "../context.js";
import type { Connector } from "../sources/contract.js";
import { kindOf } from "../sources/databases.js";
import type { Family } from "../state/family.js";
import { LinkedLogins } from "./linked-logins.js";
import { LockHolder, type LockOptions, type LockState } from "./lock-holder.js";

type OpenLocks = NonNullable<Connector["openLocks"]>;

/**
 * Starts to take each family's locks, in one of the databases that it reads, and returns a way to ask how they stand.
 * A dry run takes none.
 */
export function startLocks(
  context: Context,
  families: readonly Family[],
  isWriting: boolean,
): (family: Family) => LockState {
  const holders = new Map<Family, LockHolder>();
  const homes = new Map(families.map((family) => [family, isWriting ? homeOf(context, family) : undefined]));
  const byHome = [...homes].flatMap(([family, home]) => (home === undefined ? [] : { family, ...home }));
  for (const { family, db, open } of byHome.sort((a, b) => compareNames(a.db, b.db))) {
    if (holders.has(family)) continue;
    const sharing = families.filter((other) => homes.get(other)?.db === db);
    // Grants can wait only for the fact types of their own watcher, so linked databases go to one watcher together.
    const linked = linkedTo(family, families);
    const leaders = linked.flatMap((other) => holders.get(other) ?? []);
    const mustYield = (): boolean => leaders.some(({ state }) => state.name === "held by another");
    // The first lock decides for them all, so it is the one to give up when we cannot log in to one of them.
    const linkedLogins = new LinkedLogins(context, leaders.length === 0 ? linked : [], db);
    const holder = startHolder(context, sharing, { db, open: (signal) => open(db, signal), mustYield, linkedLogins });
    for (const other of sharing) holders.set(other, holder);
  }

  const unlocked = families.filter((family) => !holders.has(family));
  if (isWriting && unlocked.length > 0) warnOfNoLock(context, unlocked, "MongoDB and CSV sources have no lock");
  const always: LockState = { name: "held", lease: { lost: context.run.signal, isValid: true } };
  return (family) => holders.get(family)?.state ?? always;
}

/** The first by name that can hold a lock, so that two watchers agree on it however their configs are ordered. */
function homeOf({ connectors }: Context, { dbs, members }: Family): { db: Database; open: OpenLocks } | undefined {
  for (const db of dbs.toSorted(compareNames)) {
    const open = connectors[kindOf(db, members)].openLocks;
    if (open !== undefined) return { db, open };
  }
  return undefined;
}

function compareNames(a: Database, b: Database): number {
  return a.name < b.name ? -1 : Number(a.name > b.name);
}

/** The families that share a database with this one, directly or through others. */
function linkedTo(family: Family, families: readonly Family[]): Family[] {
  const linked = new Set([family]);
  for (const member of linked) {
    for (const other of families) if (other.sharesDatabaseWith(member)) linked.add(other);
  }
  return [...linked];
}

function startHolder(
  context: Context,
  families: readonly Family[],
  options: Pick<LockOptions, "db" | "open" | "mustYield" | "linkedLogins">,
): LockHolder {
  const { db } = options;
  const nameOf = (text: string): string => createHash("sha256").update(text).digest("hex").slice(0, 32);
  const factTypes = families.flatMap(({ entries }) => entries.map(({ factType }) => printFact(factType)));
  const holder = new LockHolder(context, {
    ...options,
    names: factTypes.map((factType) => nameOf(`${context.run.store.identity}\n${factType}`)).sort(),
    onInterrupted() {
      for (const { trust } of families) trust.doubt();
    },
  });
  context.spawn(async () => {
    const { reason } = await holder.run();
    warnOfNoLock(context, families, `db ${db.name}: ${reason}`);
  });
  context.spawn(() => reportStandby(context, holder, families));
  return holder;
}

async function reportStandby(
  { changed, log, run }: Context,
  holder: LockHolder,
  families: readonly Family[],
): Promise<never> {
  const names = someOf(families.map(({ name }) => name));
  for (;;) {
    await changed.until(() => holder.state.name === "held by another", run.signal);
    log.notice(`Standing by: another watcher holds the lock for ${names}.`);
    await changed.until(() => holder.state.name === "held", run.signal);
    log.notice(`Taking over ${names}.`);
  }
}

function warnOfNoLock({ run }: Context, families: readonly Family[], reason: string): void {
  run.warn(`no lock can be held for ${someOf(families.map(({ name }) => name))} (${reason}), so run only one watcher`);
}
