import type { FactType } from "../../facts/fact.js";
import type { WatchedFactType, WatchStatus } from "../options.js";
import type { Family } from "../state/family.js";
import type { FamilyQueue } from "../write/family-queue.js";

/** True when every family has synced, failed or is on standby, and at least one has synced. */
export function hasStarted(families: readonly Family[]): boolean {
  return areSettled(families, ({ hasSynced }) => hasSynced);
}

/** A shard with no fact types has nothing to wait for. */
function areSettled(families: readonly Family[], isHealthy: (family: Family) => boolean): boolean {
  const isSettled = ({ hasSynced, phase, error }: Family): boolean =>
    hasSynced || phase.name === "standby" || error !== undefined;
  return families.length === 0 || (families.every(isSettled) && families.some(isHealthy));
}

/** `order` is that of the config. `writeError` is why no change can be written, if none can. */
export function statusOf(
  queues: readonly FamilyQueue[],
  order: readonly FactType[],
  writeError: string | undefined,
): WatchStatus {
  const errorOf = ({ family, isEmpty }: FamilyQueue): string | undefined =>
    family.error ?? (isEmpty ? undefined : writeError);
  const failing = new Set(queues.filter((queue) => errorOf(queue) !== undefined).map(({ family }) => family));
  const isHealthy = (family: Family): boolean =>
    family.phase.name === "standby" || (family.hasSynced && !failing.has(family));
  const factTypes = queues.flatMap((queue) => factTypesOf(queue, errorOf(queue)));
  return {
    isReady: areSettled(
      queues.map(({ family }) => family),
      isHealthy,
    ),
    queued: queues.reduce((sum, { memory }) => sum + memory.size, 0),
    factTypes: factTypes.sort((a, b) => order.indexOf(a.factType) - order.indexOf(b.factType)),
  };
}

function factTypesOf(queue: FamilyQueue, error: string | undefined): WatchedFactType[] {
  const { family } = queue;
  const { mode, obstacles } = family;
  const state = stateOf(family, error);
  const reason = mode?.name === "polled" ? mode.reason : undefined;
  const inSyncAt = Math.min(family.trust.syncedUnixMs, queue.syncedUnixMs);
  return family.entries.map(({ factType }) => {
    const held = state === "standby" ? undefined : obstacles.held.find((changes) => changes.factType === factType);
    return {
      factType,
      state,
      mode: mode?.name ?? "polled",
      ...(reason !== undefined && { reason }),
      ...(error !== undefined && { error }),
      held: held === undefined ? 0 : held.add.rows + held.remove.rows,
      added: family.count(factType, "add"),
      removed: family.count(factType, "remove"),
      rejected: family.count(factType, "rejected"),
      ...(inSyncAt > 0 && { inSyncAt: new Date(inSyncAt) }),
    };
  });
}

function stateOf({ phase, hasSynced }: Family, error: string | undefined): WatchedFactType["state"] {
  if (phase.name === "standby") return "standby";
  if (error !== undefined) return "failing";
  return phase.name === "following" && hasSynced ? "following" : "syncing";
}
