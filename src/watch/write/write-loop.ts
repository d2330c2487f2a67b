import { FactsyncError } from "../../facts/errors.js";
import { printFact } from "../../facts/print.js";
import { isPermanent, StoreError } from "../../stores/store.js";
import type { ApplyOptions } from "../../write/apply.js";
import { Journal } from "../../write/journal.js";
import type { Write } from "../../write/lane.js";
import { type Attempt, Writer } from "../../write/writer.js";
import type { Context } from "../context.js";
import type { Family } from "../state/family.js";
import { withChildSignal } from "../support/tasks.js";
import type { Batch } from "./batch.js";
import { BatchPicker } from "./batch-picker.js";
import type { ChangeReporter } from "./change-reporter.js";
import { FailureTracker } from "./failure-tracker.js";
import type { FamilyQueue } from "./family-queue.js";
import type { GrantOrder } from "./grant-order.js";
import type { ChangeSet, QueuedChange } from "./queued-change.js";
import { PARTS } from "./sorted-changes.js";

/** Some changes wait for a time to pass, so a queue with nothing to send is looked at this often. */
const LOOK_AGAIN_MS = 100;
/** The store is said to be down once every request has failed for this long. */
const STORE_DOWN_AFTER_MS = 10_000;
const RETRY_REJECTED_MS = 60_000;
const RETRY_PATIENCE_MS = 2000;

/** The one writer. It sends one request at a time, and chooses each afresh, so no retry holds up a new revocation. */
export class WriteLoop {
  readonly #failures: FailureTracker;
  readonly #picker: BatchPicker;
  #journal: Journal | undefined;
  #inFlight: { readonly batch: Batch; readonly since: number } | undefined;
  #storeError: string | undefined;
  /** For each family whose rejections have been logged, its in-sync time then. They are logged again once it has moved. */
  readonly #rejectionsReported = new Map<Family, number>();

  constructor(
    private readonly context: Context,
    private readonly queues: readonly FamilyQueue[],
    private readonly order: GrantOrder,
    private readonly reporter: ChangeReporter,
  ) {
    this.#failures = new FailureTracker(context.run.clock);
    this.#picker = new BatchPicker(queues, order, this.#failures);
  }

  /** Why changes wait, while they do. */
  get error(): string | undefined {
    return this.reporter.error ?? this.#storeError;
  }

  get busyForMs(): number {
    return this.#inFlight === undefined ? 0 : this.context.run.clock.now() - this.#inFlight.since;
  }

  isSendingFrom(queue: FamilyQueue): boolean {
    return this.#inFlight !== undefined && [...this.#inFlight.batch.changes.values()].includes(queue);
  }

  /** Whether all that was queued before a number of the sequence has been written, or waits for trouble to pass. */
  hasDoneAllItCan(queue: FamilyQueue, before: number): boolean {
    const { family, memory } = queue;
    const areGrantsBlocked = this.order.waitsForTrouble(family);
    const isWaiting = (isRevocation: boolean, changeSet: ChangeSet | undefined): boolean =>
      changeSet !== undefined && changeSet.sequence < before && (isRevocation || !areGrantsBlocked);
    if (PARTS.some((part) => isWaiting(part !== "grants", queue.onDisk(part)))) return false;
    for (const change of memory.all()) {
      if (isWaiting(change.isRevocation, change.changeSet) && !this.#failures.hasFailedForLong(change)) return false;
    }
    return true;
  }

  /** Without `options` it writes nothing, and only reports the changes. */
  async runForever(options: ApplyOptions | undefined): Promise<never> {
    const { run } = this.context;
    const denying = this.queues
      .flatMap(({ family }) => (family.denies ? family.entries : []))
      .map(({ factType }) => factType);
    if (options?.journal !== undefined)
      this.#journal = await Journal.create(options.journal, run.store.identity, denying);
    const writer = options && new Writer(run, options.maxRate, this.#journal);
    try {
      for (;;) await this.#sendNext(writer);
    } finally {
      await this.#journal?.close();
    }
  }

  async #sendNext(writer: Writer | undefined): Promise<void> {
    const { run, changed } = this.context;
    const { entries, bytes } = run.store.batchLimit;
    await changed.until(() => this.queues.some(({ memory }) => memory.size > 0), run.signal);
    const batch = this.#picker.pick(writer?.capacity ?? { entries, bytes, preferred: entries });
    const pauseMs = batch === undefined ? LOOK_AGAIN_MS : this.#failures.pauseMsBefore(batch);
    if (batch === undefined || pauseMs > 0) return changed.nextChange(run.signal, pauseMs);

    this.#picker.noteSent(batch);
    this.#inFlight = { batch, since: run.clock.now() };
    try {
      await (writer === undefined ? this.#reportDryRun(batch) : this.#send(writer, batch));
    } finally {
      this.#inFlight = undefined;
      changed.notify();
    }
  }

  /** A dry run leaves the store as it is, and so not in sync. */
  async #reportDryRun(batch: Batch): Promise<void> {
    await this.#report(batch, [...batch.changes.keys()]);
    for (const [change, queue] of batch.changes) queue.abandon(change);
  }

  async #send(writer: Writer, batch: Batch): Promise<void> {
    for (const [change, queue] of batch.changes) {
      if (!change.isRevocation && !change.changeSet.ledger.isWanted(change.write.lane)) queue.abandon(change);
    }
    const picked = batch.stillSendable();
    if (picked.length === 0) return;
    await this.#journalReplaced(picked);

    let sent: QueuedChange[] = [];
    const chooseAtLastMoment = (): Write[] => {
      sent = batch.stillSendable().filter((change) => change.write.isJournaled);
      return writesOf(sent);
    };
    const attempt = (signal?: AbortSignal): Promise<Attempt> =>
      writer.attempt(writesOf(picked), chooseAtLastMoment, signal);
    const isSuspect =
      batch.isRetry && (!batch.hasRevocations || picked.every((change) => this.#failures.hasFailedAlone(change)));
    const outcome = isSuspect ? this.#untilRevocationWaits(attempt) : attempt();
    const { error } = await outcome.catch((thrown) => this.#asAttempt(thrown));
    writer.forget(writesOf(sent));
    for (const change of sent) batch.changes.get(change)?.listeners.onSent(change.write);
    if (sent.length === 0 || error?.failure === "throttled") return;
    if (error === undefined) return this.#handleSuccess(batch, sent);
    if (error.failure === "too-large" && sent.length > 1) return writer.shrink(sent.map(({ write }) => [write]));
    return this.#handleFailure(batch, sent, error);
  }

  /** A store may hang on one fact. So a try at changes that have failed before is given up once a new revocation waits. */
  #untilRevocationWaits(attempt: (signal: AbortSignal) => Promise<Attempt>): Promise<Attempt> {
    const { changed, run } = this.context;
    const hasNewRevocation = ({ memory }: FamilyQueue): boolean =>
      memory.freshCount("revocation") + memory.freshCount("role revocation") > 0;
    return withChildSignal([run.deadline], async (request) => {
      const giveUp = async (): Promise<void> => {
        await run.clock.sleep(RETRY_PATIENCE_MS, request.signal);
        await changed.until(() => this.queues.some(hasNewRevocation), request.signal);
        request.abort(new StoreError("transient", "no reply came, and other changes were waiting"));
      };
      giveUp().catch(() => {});
      return attempt(request.signal).finally(() => request.abort(null));
    });
  }

  /** `undo` reverses a fact's first entry, so that must be its first change, even if that was never sent. */
  async #journalReplaced(changes: readonly QueuedChange[]): Promise<void> {
    const replaced = changes.flatMap((change) => (change.replaced?.isJournaled === false ? change.replaced : []));
    await this.#journal?.record(replaced);
    for (const write of replaced) write.isJournaled = true;
  }

  /** What would end a single run is to a watcher one more failure to outlast, unless it is permanent. */
  #asAttempt(thrown: unknown): Pick<Attempt, "error"> {
    this.context.run.signal.throwIfAborted();
    const cause = thrown instanceof StoreError || !(thrown instanceof FactsyncError) ? thrown : thrown.cause;
    if (!(thrown instanceof Error) || !(cause instanceof StoreError) || isPermanent(cause)) throw thrown;
    if (cause.failure === "throttled") this.#reportStoreOutage(thrown.message);
    return { error: new StoreError("fatal", thrown.message, { mayPass: true, retryAfterMs: cause.retryAfterMs }) };
  }

  async #handleSuccess(batch: Batch, sent: readonly QueuedChange[]): Promise<void> {
    this.#failures.noteSuccess(batch.isRetry, this.context.run.store.batchLimit.entries);
    for (const { changeSet, write } of sent) changeSet.ledger.written(write.lane, 1);
    if (this.#storeError !== undefined) {
      this.#storeError = undefined;
      this.context.log.notice("The store takes writes again.");
      // It may have come back from a backup.
      for (const { family } of this.queues) family.trust.doubt();
    }
    await this.#report(batch, sent);
    for (const change of sent) batch.changes.get(change)?.memory.delete(change);
  }

  #handleFailure(batch: Batch, sent: readonly QueuedChange[], error: StoreError): void {
    const stuckBefore = new Set(sent.filter((change) => this.#failures.isStuck(change)));
    this.#failures.noteFailure(sent, batch.isRetry, error, this.busyForMs);
    for (const change of sent) {
      const queue = batch.changes.get(change);
      if (queue === undefined) continue;
      if (error.failure === "transient") queue.family.trust.expectLateWrites();
      // A batch that is being halved keeps its place at the front.
      if (!batch.isRetry || (sent.length === 1 && !this.#failures.isDue(change))) queue.memory.markFailed(change);
      if (queue.family.denies && change.isRevocation && this.#failures.hasFailedForLong(change)) {
        this.order.reportUnwrittenBans(queue.family);
      }
      if (this.#failures.isRejected(change)) this.#handleRejection(queue, change, error);
      else if (this.#failures.isStuck(change) && !stuckBefore.has(change)) this.#reportStuck(queue, change, error);
    }
    if (this.#failures.failingForMs >= STORE_DOWN_AFTER_MS) {
      const last = sent.length === 1 ? `, the last being ${sent.map(describe).join()}` : "";
      this.#reportStoreOutage(`every write has failed for ${STORE_DOWN_AFTER_MS / 1000} s${last}: ${error.message}`);
    }
  }

  #handleRejection(queue: FamilyQueue, change: QueuedChange, error: StoreError): void {
    const { run, log } = this.context;
    const { family } = queue;
    run.warn(`rejected: ${change.changeSet.ledger.rejected(change.write, error.message)}`);
    family.increment(change.write.lane.factType, "rejected");
    if (change.isRevocation) family.trust.noteRejectedRevocation();
    queue.abandon(change);
    family.trust.requestPass(RETRY_REJECTED_MS);
    if (family.trust.syncedUnixMs > (this.#rejectionsReported.get(family) ?? -1)) {
      this.#rejectionsReported.set(family, family.trust.syncedUnixMs);
      log.error(`${family.name}: the store rejects some changes. They are tried again every minute or so.`);
    }
  }

  #reportStuck({ family }: FamilyQueue, change: QueuedChange, error: StoreError): void {
    family.increment(change.write.lane.factType, "rejected");
    this.context.log.error(`the store takes other writes, but keeps failing on ${describe(change)}: ${error.message}`);
  }

  #reportStoreOutage(message: string): void {
    if (this.#storeError === undefined) this.context.log.error(`${message}. They wait, and are tried again.`);
    this.#storeError = message;
  }

  #report(batch: Batch, changes: readonly QueuedChange[]): Promise<void> {
    for (const change of changes) {
      batch.changes.get(change)?.family.increment(change.write.lane.factType, change.write.op);
    }
    return this.reporter.report(writesOf(changes));
  }
}

function describe({ write }: QueuedChange): string {
  return `${write.op} ${printFact(write.fact)}`;
}

function writesOf(changes: readonly QueuedChange[]): Write[] {
  return changes.map(({ write }) => write);
}
