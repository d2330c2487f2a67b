import type { SourceRows } from "../desired/read.js";
import type { Scope } from "../desired/scope.js";
import type { Run } from "../run/run.js";
import type { Bell } from "./bell.js";
import type { Follower } from "./follower.js";
import type { Keeper } from "./keeper.js";
import type { Queue } from "./queue.js";

/** What every part of a watcher works with. */
export interface Context {
  readonly run: Run;
  readonly scope: Scope;
  readonly keeper: Keeper;
  readonly queue: Queue;
  /** Rings when a follower's state changes. */
  readonly bell: Bell;
  error(message: string): void;
  notice(message: string): void;
  /** Runs a task in the background. If it throws, the watcher ends. */
  spawn(task: () => Promise<unknown>): void;
}

/** A way to learn of a source's changes. It hands them to the intake, each as the difference from the last. */
export interface Feed {
  readonly mode: "streamed" | "polled";
  /**
   * Reads these followers' sources whole. It calls `atSnapshot` when all changes up to that read have been handed over,
   * and none after it.
   */
  read(run: Run, followers: readonly Follower[], atSnapshot: () => void): Promise<SourceRows>;
  /** Hands over all that has changed for them until now. */
  catchUp(followers: readonly Follower[]): Promise<void>;
}
