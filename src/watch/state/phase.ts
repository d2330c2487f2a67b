/** The phases of a family of fact types, and every transition between them. docs/watch-design.md draws them. */

/** Permission to write a family's facts. */
export interface Lease {
  /** Aborts when the lock is lost. All work under the lease then ends. */
  readonly lost: AbortSignal;
  /** Whether a write may be sent right now. It turns false before another watcher could have been given the lock. */
  readonly isValid: boolean;
}

export type Phase =
  /** It has yet to hear whether it may have the lock. */
  | { readonly name: "starting" }
  /** Another watcher holds the lock. */
  | { readonly name: "standby" }
  /** The database that holds the lock cannot be reached. */
  | { readonly name: "disconnected"; readonly error: string }
  /** It has not been compared with the store since its last gap. `error` is why its last full pass failed. */
  | { readonly name: "syncing"; readonly lease: Lease; readonly error?: string }
  /** Each change to its sources is being followed. `error` is why its last full pass failed. */
  | { readonly name: "following"; readonly lease: Lease; readonly error?: string }
  /** Its sources cannot be read. */
  | { readonly name: "failing"; readonly lease: Lease; readonly error: string };

export type Event =
  | { readonly name: "lock taken"; readonly lease: Lease }
  | { readonly name: "lock held by another" }
  | { readonly name: "lock failed"; readonly error: string }
  | { readonly name: "read succeeded" }
  | { readonly name: "read failed"; readonly error: string }
  /** The family may have missed something, as when its stream broke. */
  | { readonly name: "gap" }
  | { readonly name: "pass succeeded" }
  | { readonly name: "pass failed"; readonly error: string };

/** The phase after an event. An event that means nothing in a phase leaves it as it is. */
export function transition(phase: Phase, event: Event): Phase {
  switch (event.name) {
    case "lock taken":
      return { name: "syncing", lease: event.lease };
    case "lock held by another":
      return { name: "standby" };
    case "lock failed":
      return { name: "disconnected", error: event.error };
    case "read succeeded":
      return phase.name === "failing" ? { name: "syncing", lease: phase.lease } : phase;
    case "read failed":
      return "lease" in phase ? { name: "failing", lease: phase.lease, error: event.error } : phase;
    case "gap":
      return phase.name === "following" ? { ...phase, name: "syncing" } : phase;
    case "pass succeeded":
      return isReadable(phase) ? { name: "following", lease: phase.lease } : phase;
    case "pass failed":
      return isReadable(phase) ? { ...phase, error: event.error } : phase;
  }
}

/** Whether the family holds its lock, and its last read of the sources did not fail. */
export function isReadable(phase: Phase): phase is Extract<Phase, { name: "syncing" | "following" }> {
  return phase.name === "syncing" || phase.name === "following";
}

export function errorOf(phase: Phase): string | undefined {
  return "error" in phase ? phase.error : undefined;
}
