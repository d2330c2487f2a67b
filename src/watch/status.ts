import type { FactType } from "../facts/fact.js";
import type { Follower } from "./follower.js";
import type { WatchedFactType, WatchStatus } from "./options.js";
import type { Queue } from "./queue.js";

/** Whether every follower has got as far as it can, and some has had its first pass. */
export function hasStarted(followers: readonly Follower[]): boolean {
  return areSettled(followers, ({ hasSynced }) => hasSynced);
}

/** Whether none is still on its way, and one is well. An empty shard has nothing to wait for. */
function areSettled(followers: readonly Follower[], isWell: (follower: Follower) => boolean): boolean {
  const isSettled = ({ hasSynced, isOnStandby, error }: Follower): boolean =>
    hasSynced || isOnStandby || error !== undefined;
  return followers.length === 0 || (followers.every(isSettled) && followers.some(isWell));
}

/** `order` is that of the config. `storeError` is why the store cannot be written, if it cannot. */
export function statusOf(
  followers: readonly Follower[],
  order: readonly FactType[],
  queue: Queue,
  storeError: string | undefined,
): WatchStatus {
  const oldest = new Map<Follower, number>();
  for (const { follower, since } of queue.items()) oldest.set(follower, Math.min(since, oldest.get(follower) ?? since));

  const factTypes = followers.flatMap((follower) =>
    [...follower.counts].map(([factType, counts]): WatchedFactType => {
      const { reason, isOnStandby } = follower;
      const error = follower.error ?? (oldest.has(follower) ? storeError : undefined);
      const held = follower.held.find((changes) => changes.factType === factType);
      const inSyncAt = Math.min(follower.cleanAt, oldest.get(follower) ?? Infinity);
      const working = follower.isBehind || !follower.hasSynced ? "syncing" : "following";
      return {
        factType,
        state: isOnStandby ? "standby" : error === undefined ? working : "failing",
        mode: follower.feed?.mode ?? "polled",
        ...(reason !== undefined && { reason }),
        ...(error !== undefined && { error }),
        held: isOnStandby || held === undefined ? 0 : held.add.rows + held.remove.rows,
        ...{ added: counts.add, removed: counts.remove, rejected: counts.rejected },
        ...(inSyncAt > 0 && { inSyncAt: new Date(inSyncAt) }),
      };
    }),
  );
  return {
    isReady: areSettled(followers, ({ hasSynced, isOnStandby }) => hasSynced || isOnStandby),
    queued: queue.size,
    factTypes: factTypes.sort((a, b) => order.indexOf(a.factType) - order.indexOf(b.factType)),
  };
}
