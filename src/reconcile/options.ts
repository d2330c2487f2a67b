import type { Config } from "../config/config.js";
import type { SyncOptions, TimedOptions } from "../run/options.js";
import type { Plan } from "./result.js";

/** What `reconcile` and `undo` share. A signal that aborts before there is a plan rejects the run with its reason. */
export interface RunOptions extends TimedOptions {
  /** Called once, and awaited, before anything is written. If it throws, nothing is. */
  readonly onPlan?: (plan: Plan) => unknown;
}

export interface ReconcileOptions extends RunOptions, SyncOptions {
  readonly config: Config;
  readonly recheckSeconds?: number;
  /** Where to write the whole plan, as a change file. */
  readonly out?: string;
  /** A reviewed change file: changes that it lacks are left out. */
  readonly plan?: string;
  readonly noRemove?: boolean;
  /** Hold back what the guard objects to, skip rows that can make no fact, apply the rest, and end as `failed`. */
  readonly keepGoing?: boolean;
  /** Polar files. Default, where a policy is needed: the store's. */
  readonly policy?: readonly string[];
  /** Work out who gains and loses which permission. */
  readonly impact?: boolean;
  /** Files of Polar tests that must hold on the store as the plan would leave it. */
  readonly assert?: readonly string[];
}

export interface UndoOptions extends RunOptions {
  /** The journal to reverse. */
  readonly file: string;
}
