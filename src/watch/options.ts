import type { Config } from "../config/config.js";
import type { Change, FactType } from "../facts/fact.js";
import type { CommonOptions, SyncOptions } from "../run/options.js";

export interface WatchOptions extends CommonOptions, SyncOptions {
  readonly config: Config;
  /** How often a polled fact type is looked at. Default: 5. */
  readonly intervalSeconds?: number;
  /** How often the store is read whole again; 0 for never. Default: 3600. */
  readonly fullEverySeconds?: number;
  /** Where to serve `/healthz`, `/readyz` and `/metrics`. The host defaults to loopback. */
  readonly listen?: { readonly port: number; readonly host?: string };
  /** Called, and awaited, with each batch once it is written or, without `performUpdates`, in place of writing it. */
  readonly onChanges?: (changes: readonly Change[]) => unknown;
  /** Called once, when the first full pass has been applied. */
  readonly onReady?: (status: WatchStatus) => void;
  /** Called every second. */
  readonly onStatus?: (status: WatchStatus) => void;
  /** Trouble that the watcher outlives: a lost database or store, held or rejected changes. */
  readonly onError?: (message: string) => void;
  /** A recovery, a change of mode, a wait for the lock. */
  readonly onNotice?: (message: string) => void;
}

export interface WatchStatus {
  /** Whether the first full pass has been applied, or another watcher does the work. */
  readonly isReady: boolean;
  /** Changes in memory that wait for the store. */
  readonly queued: number;
  /** In the config's order. */
  readonly factTypes: readonly WatchedFactType[];
}

export interface WatchedFactType {
  readonly factType: FactType;
  /** `syncing` until a full pass has been applied, at the start and after a gap. */
  readonly state: "syncing" | "following" | "standby" | "failing";
  readonly mode: "streamed" | "polled";
  /** Why it is polled. */
  readonly reason?: string;
  /** Why it is failing. */
  readonly error?: string;
  /** Changes that the guard is holding back. */
  readonly held: number;
  /** Changes since the start. */
  readonly added: number;
  readonly removed: number;
  readonly rejected: number;
  /** The store is known to hold all that the source held at this time. */
  readonly inSyncAt?: Date;
}
