import type { Event, Phase } from "./phase.js";

/**
 * A stretch of time in which a family's revocations cannot be found, for one cause. Grants wait only so long for an
 * outage. So it ends as soon as its cause does, and the next trouble counts from its own start.
 */
export interface Outage {
  /** Its sources cannot be read, another watcher has its lock, or its full passes fail. */
  readonly cause: "sources" | "standby" | "passes";
  /** Times on the clock. */
  readonly since: number;
  readonly lastFailureAt: number;
}

interface Transition {
  readonly event: Event;
  /** The phase that the event has led to. */
  readonly phase: Phase;
  readonly now: number;
  /** When the read that is under way began, or the first of those that have failed in a row. */
  readonly readBeganAt: number | undefined;
}

/** The family's outage after an event, if it has one. */
export function outageAfter(earlier: Outage | undefined, transition: Transition): Outage | undefined {
  const { event, phase, now, readBeganAt = now } = transition;
  const cause = causeOf(phase);
  if (cause === undefined) return undefined;
  if (cause !== earlier?.cause) return { cause, since: cause === "sources" ? readBeganAt : now, lastFailureAt: now };
  return "error" in event ? { ...earlier, lastFailureAt: now } : earlier;
}

/** How long an outage is known to have lasted. A pass that is under way may be a slow one that will succeed. */
export function durationOf({ cause, since, lastFailureAt }: Outage, now: number): number {
  return (cause === "passes" ? lastFailureAt : now) - since;
}

function causeOf(phase: Phase): Outage["cause"] | undefined {
  switch (phase.name) {
    case "starting":
      return undefined;
    case "standby":
      return "standby";
    case "disconnected":
    case "failing":
      return "sources";
    case "syncing":
    case "following":
      return phase.error === undefined ? undefined : "passes";
  }
}
