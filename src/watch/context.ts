import type { Entry, Source } from "../config/config.js";
import type { Scope } from "../desired/scope.js";
import type { Run } from "../run/run.js";
import type { ReadSources } from "../sources/source.js";
import type { Connector } from "./sources/contract.js";
import type { Condition } from "./support/condition.js";
import type { Log } from "./support/log.js";
import type { TempFileCollector } from "./support/temp-file-collector.js";

/** All that a watcher takes from outside, besides its run. The simulation gives its own. */
export interface Environment {
  readonly readSources: ReadSources;
  readonly connectors: Readonly<Record<Source["kind"], Connector>>;
  readonly memory: MemoryLimits;
}

/** How many of a family's changes may be in memory. The rest wait on disk. */
export interface MemoryLimits {
  /** The revocations of one change set, or its grants. */
  readonly changeSet: number;
  /** All that wait for the store. */
  readonly queue: number;
  /** Those that have been noted against a set on disk, and are yet to be merged into it. */
  readonly overlay: number;
}

/** What every part of a watcher works with. */
export interface Context extends Environment {
  readonly run: Run;
  readonly scope: Scope;
  readonly log: Log;
  readonly files: TempFileCollector;
  /** Notified whenever anything changes that some task may be waiting for. */
  readonly changed: Condition;
  /** The entries whose sources have had rows at some read. */
  readonly healthyEntries: Set<Entry>;
  /** A number that is larger at each call. It orders events more finely than the clock does. */
  sequence(): number;
  /** Runs a task in the background. If it throws, the watcher ends. */
  spawn(task: () => Promise<unknown>): void;
}
