import { createHash } from "node:crypto";
import type { Database } from "../../config/config.js";
import { FactsyncError, messageOf } from "../../facts/errors.js";
import { printFact } from "../../facts/print.js";
import { untilAborted } from "../../run/run.js";
import { Secrets } from "../../sources/secrets.js";
import type { Context } from "../context.js";
import type { Follower } from "../follower.js";
import { ABANDONED_AFTER_SECONDS, type Locker, type OpenLocker } from "./locker.js";

const BEAT_MS = 1000;
/** A lease ends well before the server could have given the lock to another. */
const LEASE_MS = (ABANDONED_AFTER_SECONDS * 1000) / 2;
const ALWAYS = { isHeld: true };

/** Lets each follower write while it holds its fact types' locks, in one of the SQL databases that they read. */
export function startLeases(context: Context, followers: readonly Follower[], isWriting: boolean): void {
  const homes = new Map<Database, { readonly kind: "postgres" | "mysql"; readonly followers: Follower[] }>();
  const homeless: Follower[] = [];
  for (const follower of followers) {
    const home = isWriting ? homeOf(follower) : undefined;
    if (home === undefined) homeless.push(follower);
    else homes.set(home.db, { kind: home.kind, followers: [...(homes.get(home.db)?.followers ?? []), follower] });
  }
  goWithoutLock(context, homeless, isWriting ? "it takes a SQL database" : undefined);
  for (const [db, home] of homes) {
    context.spawn(async () => {
      const { openLocker } = await (home.kind === "postgres" ? import("./postgres.js") : import("./mysql.js"));
      goWithoutLock(
        context,
        home.followers,
        `db ${db.name}: ${await keepLeases(context, db, openLocker, home.followers)}`,
      );
    });
  }
}

/** The first by name, so that two watchers agree on it however their configs are ordered. */
function homeOf({ family }: Follower): { readonly kind: "postgres" | "mysql"; readonly db: Database } | undefined {
  const homes = family.flatMap(({ source }) =>
    source.kind === "csv" || source.kind === "mongodb" ? [] : source.dbs.map((db) => ({ kind: source.kind, db })),
  );
  return homes.sort((a, b) => (a.db.name < b.db.name ? -1 : 1))[0];
}

function goWithoutLock({ run, bell }: Context, followers: readonly Follower[], reason: string | undefined): void {
  for (const follower of followers) follower.lease = ALWAYS;
  if (reason !== undefined && followers.length > 0) {
    run.warn(
      `no lock can be held for ${followers.map(({ name }) => name).join(", ")} (${reason}), so run only one watcher`,
    );
  }
  bell.ring();
}

/** Returns only if the database can hold no lock, with the reason. */
async function keepLeases(
  context: Context,
  db: Database,
  open: OpenLocker,
  followers: readonly Follower[],
): Promise<string> {
  const { clock, signal } = context.run;
  const secrets = new Secrets(db.connectionString);
  for (;;) {
    try {
      const locker = await open(db, signal);
      if (typeof locker === "string") return secrets.hide(locker);
      await hold(context, locker, followers).finally(() => locker.close());
    } catch (cause) {
      signal.throwIfAborted();
      const error = new FactsyncError(`db ${db.name}: ${secrets.hide(messageOf(cause))}`);
      for (const follower of followers) {
        Object.assign(follower, { lease: { isHeld: false }, isOnStandby: false });
        follower.dropQueued();
        follower.halt(error);
      }
    }
    await clock.sleep(BEAT_MS, signal);
  }
}

async function hold(context: Context, locker: Locker, followers: readonly Follower[]): Promise<never> {
  const { clock, signal, store } = context.run;
  let until = clock.now() + LEASE_MS;
  const lease = {
    get isHeld(): boolean {
      return clock.now() < until && !locker.lost.aborted;
    },
  };
  const namesOf = ({ entries }: Follower): string[] =>
    entries
      .map(({ factType }) =>
        createHash("sha256")
          .update(`${store.identity}\n${printFact(factType)}`)
          .digest("hex")
          .slice(0, 32),
      )
      .sort();

  async function beat(): Promise<void> {
    locker.lost.throwIfAborted();
    await locker.ping();
    const waiting: Follower[] = [];
    for (const follower of followers.filter((each) => each.lease !== lease)) {
      if (await locker.tryLock(namesOf(follower))) {
        if (follower.isOnStandby) {
          context.notice(`Taking over ${follower.name}.`);
          // The other may have left a batch on its way.
          follower.expectLateWrites();
        }
        Object.assign(follower, { lease, isOnStandby: false, passAt: 0 });
      } else if (!follower.isOnStandby) {
        Object.assign(follower, { isOnStandby: true, error: undefined });
        waiting.push(follower);
      } else continue;
      context.bell.ring();
    }
    if (waiting.length > 0)
      context.notice(`Standing by: another watcher holds the lock for ${waiting.map(({ name }) => name).join(", ")}.`);
  }

  for (;;) {
    const started = clock.now();
    const silence = new AbortController();
    const timer = setTimeout(
      () => silence.abort(new FactsyncError("it does not answer, so the lock may be lost")),
      until - started,
    );
    await untilAborted(silence.signal, beat()).finally(() => clearTimeout(timer));
    locker.lost.throwIfAborted();
    if (!lease.isHeld) throw new FactsyncError("the lock was not renewed in time, and may be lost");
    until = started + LEASE_MS;
    await clock.sleep(BEAT_MS, signal);
  }
}
