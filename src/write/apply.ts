import { FactsyncError } from "../facts/errors.js";
import type { Run } from "../run/run.js";
import { count } from "../support/words.js";
import { Journal } from "./journal.js";
import { type Lane, lanesOf } from "./lane.js";
import { Ledger, type Planned, type Writes } from "./ledger.js";
import { isLoadable, load } from "./load.js";
import { Round, type RoundResult } from "./round.js";
import { Writer } from "./writer.js";

/** The time that an application is given between its write to the store and its commit to the database. */
export const SETTLE_MS = 2000;

export interface ApplyOptions {
  readonly maxRate: number;
  readonly journal: string | undefined;
  /** False to try every change, however many the store rejects. */
  readonly givesUp?: boolean;
}

export interface Applied {
  readonly writes: Writes;
  readonly errors: readonly string[];
  readonly refusals: readonly string[];
}

/** A plan on its way into the store. */
export interface Job {
  readonly ledger: Ledger;
  readonly errors: string[];
  readonly refusals: string[];
  /** One round: writes the lanes until they are done or `lengthMs` has passed. */
  write(
    lanes: readonly Lane[],
    lengthMs: number,
    afterWrite?: (lane: Lane, changes: number) => void,
  ): Promise<RoundResult>;
}

/**
 * Writes a plan: as it stands, or as `drive` sees fit. Whatever goes wrong on the way is in the result, beside the count
 * of what was written.
 */
export async function apply(
  run: Run,
  plan: readonly Planned[],
  { maxRate, journal: path, givesUp }: ApplyOptions,
  drive = (job: Job): Promise<unknown> => job.write(lanesOf(plan), Infinity),
): Promise<Applied> {
  const denies = plan.filter(({ entry }) => entry?.denies).map(({ factType }) => factType);
  const journal = path === undefined ? undefined : await Journal.create(path, run.store.identity, denies);
  const [ledger, writer] = [new Ledger(plan, givesUp), new Writer(run, maxRate, journal)];
  const knowsStore = plan.every(({ stored }) => stored !== undefined);
  const report = (): void => {
    const { applied, skipped, rejected, notAttempted } = ledger.totals();
    const done = applied + skipped + rejected;
    run.progress({ phase: "apply", done, total: done + notAttempted, ...(maxRate > 0 && { maxRate }) });
  };
  const job: Job = {
    ledger,
    errors: [],
    refusals: [],
    write(lanes, lengthMs, onWrite) {
      const afterWrite = (lane: Lane, changes: number): void => {
        ledger.written(lane, changes);
        onWrite?.(lane, changes);
        report();
      };
      if (lanes.length > 0) report();
      if (knowsStore && maxRate === 0 && isLoadable(run, lanes))
        return load(run, lanes, { journal, lengthMs, afterWrite });
      return new Round(run, writer, ledger, { lengthMs, knowsStore, afterWrite }).write(lanes);
    },
  };
  try {
    await drive(job);
  } catch (error) {
    job.errors.push(...asErrors(run, error));
  } finally {
    await journal?.close();
  }
  if (writer.unanswered > 0) {
    const changes = count(writer.unanswered, "change");
    run.warn(`${changes} sent without an answer may have landed, though not counted as applied. Run again.`);
  }
  return { writes: ledger.totals(), errors: [...job.errors, ...ledger.errors()], refusals: job.refusals };
}

/** The caller's own stop is no error, and a bug is not ours to report. */
function asErrors({ signal, deadline, workspace }: Run, error: unknown): string[] {
  if (signal.aborted && !deadline.aborted && !workspace.broken.aborted) return [];
  const cause: unknown = signal.aborted ? signal.reason : error;
  if (cause instanceof FactsyncError) return [cause.message];
  throw error;
}
