import { OutdatedSnapshot } from "../../../../sources/driver.js";
import { systemClock } from "../../../../support/clock.js";
import type { Session } from "../connection/session.js";
import type { SessionGroup } from "../connection/session-group.js";
import { only } from "../sql/values.js";
import { MAX_SESSIONS, type SessionPool } from "./session-pool.js";

/** A query that has run this long no longer keeps others waiting for its session. */
const SLOW_MS = 50;
/** How long a new snapshot waits for a session to come back, before an old snapshot is given up for it. */
const EVICTION_GRACE_MS = 250;
const MAX_WHOLE_READS = 6;
/** A job gets a further session only while fewer than this many are taken, so that more urgent work finds one. */
const SESSION_LIMITS: Readonly<Record<JobKind, number>> = { narrow: MAX_SESSIONS - 1, whole: MAX_SESSIONS - 2 };

/** A narrow job asks about some rows, and a whole one reads them all. */
export type JobKind = "narrow" | "whole";

interface Job {
  readonly kind: JobKind;
  /** Settles the caller's promise, and says whether the work succeeded. It never rejects. */
  run(session: Session): Promise<boolean>;
  reject(error: unknown): void;
}

/** A session whose transaction is in the snapshot. */
interface Worker {
  readonly session: Session;
  activity: JobKind | "importing" | "idle";
  since: number;
}

/** A snapshot on the server. Only the scheduler touches its fields. */
export interface HeldSnapshot {
  readonly exportId: string;
  /** The worker that took the snapshot. Others can import it only while this one's transaction is open. */
  readonly exporter: Worker;
  readonly workers: Set<Worker>;
  readonly queue: Set<Job>;
  wholeReadEndedAt: number;
}

interface SessionRequest {
  readonly since: number;
  resolve(session: Session): void;
  reject(error: unknown): void;
}

/**
 * Shares a few sessions among the open snapshots, so that a slow query delays only its own caller.
 *
 * Each snapshot is exported by the session that took it, and its narrow jobs run there in turn. When all of a
 * snapshot's sessions are slow, another imports it and takes over the queue. A whole read starts on such a further
 * session. See https://www.postgresql.org/docs/current/functions-admin.html#FUNCTIONS-SNAPSHOT-SYNCHRONIZATION
 *
 * Invariants:
 *
 * - A job runs in its own snapshot, or fails. A session runs one job at a time.
 * - A whole read uses the exporter only when no other session is to be had.
 * - A new snapshot gets a session before any job does. If there is none, the oldest snapshot is evicted, and its jobs
 *   fail with `OutdatedSnapshot`. The newest is never evicted, and nor is one with a whole read under way.
 */
export class Scheduler {
  /** Oldest first. */
  readonly #snapshots = new Set<HeldSnapshot>();
  #request: SessionRequest | undefined;
  #isEvicting = false;
  #wholeReads = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly group: SessionGroup,
    private readonly pool: SessionPool,
  ) {
    pool.onChange = () => this.#schedule();
    group.signal.addEventListener("abort", () => this.#schedule());
  }

  /** Takes a new snapshot, and runs a select list in it, which is the same each time. One call runs at a time. */
  async take<Row extends object>(selectList: string): Promise<{ held: HeldSnapshot; row: Row }> {
    const session = await new Promise<Session>((resolve, reject) => {
      this.#request = { since: systemClock.now(), resolve, reject };
      this.#schedule();
    });
    const query = session.prepared("take_snapshot", `select pg_export_snapshot() as "exportId", ${selectList}`);
    const row = only(await session.begin<Row & { exportId: string }>(query));
    const exporter: Worker = { session, activity: "idle", since: 0 };
    const workers = new Set([exporter]);
    const held: HeldSnapshot = { exportId: row.exportId, exporter, workers, queue: new Set(), wholeReadEndedAt: 0 };
    this.#snapshots.add(held);
    return { held, row };
  }

  run<T>(snapshot: HeldSnapshot, kind: JobKind, work: (session: Session) => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (!this.#snapshots.has(snapshot)) throw evicted();
      const run = async (session: Session): Promise<boolean> => {
        try {
          resolve(await work(session));
          return true;
        } catch (error) {
          reject(this.#snapshots.has(snapshot) ? error : evicted());
          return false;
        }
      };
      snapshot.queue.add({ kind, run, reject });
      this.#schedule();
    });
  }

  release(snapshot: HeldSnapshot): void {
    const wasHeld = this.#snapshots.delete(snapshot);
    if (!wasHeld) return;
    for (const job of snapshot.queue) job.reject(evicted());
    snapshot.queue.clear();
    for (const worker of snapshot.workers) if (worker.activity === "idle") this.#detach(snapshot, worker);
    this.#schedule();
  }

  /** Starts all that can start. It runs after every event, and on a timer while anything waits. */
  #schedule(): void {
    clearTimeout(this.#timer);
    if (this.group.signal.aborted) {
      this.#rejectAll(this.group.signal.reason);
      return;
    }
    for (const snapshot of this.#snapshots) this.#useIdleWorkers(snapshot);
    if (this.#request) this.#serve(this.#request);
    for (const kind of ["narrow", "whole"] as const) {
      for (const snapshot of this.#snapshots) this.#addWorkerIfNeeded(snapshot, kind);
    }
    const isWaiting = this.#request !== undefined || [...this.#snapshots].some(({ queue }) => queue.size > 0);
    if (isWaiting) this.#timer = setTimeout(() => this.#schedule(), SLOW_MS / 2);
  }

  #useIdleWorkers(snapshot: HeldSnapshot): void {
    for (const worker of snapshot.workers) {
      if (worker.activity !== "idle") continue;
      const isExporter = worker === snapshot.exporter;
      const job = this.#nextJob(snapshot, "narrow") ?? (isExporter ? undefined : this.#nextJob(snapshot, "whole"));
      if (job) void this.#runJob(snapshot, worker, job);
      else if (!isExporter) this.#detach(snapshot, worker);
    }
  }

  #nextJob({ queue }: HeldSnapshot, kind: JobKind): Job | undefined {
    if (kind === "whole" && this.#wholeReads >= MAX_WHOLE_READS) return undefined;
    for (const job of queue) if (job.kind === kind) return job;
    return undefined;
  }

  #addWorkerIfNeeded(snapshot: HeldSnapshot, kind: JobKind): void {
    const job = this.#nextJob(snapshot, kind);
    if (job === undefined) return;
    const { exporter } = snapshot;
    const workers = [...snapshot.workers];
    const eligible = workers.filter((worker) => kind === "narrow" || worker !== exporter);
    const now = systemClock.now();
    if (eligible.some(({ activity, since }) => activity === "importing" || now - since < SLOW_MS)) return;

    const session = this.pool.take(SESSION_LIMITS[kind]);
    if (typeof session !== "string") {
      void this.#import(snapshot, session);
    } else if (session === "exhausted" && eligible.length === 0 && exporter.activity === "idle") {
      void this.#runJob(snapshot, exporter, job);
    }
  }

  async #import(snapshot: HeldSnapshot, session: Session): Promise<void> {
    const worker: Worker = { session, activity: "importing", since: systemClock.now() };
    snapshot.workers.add(worker);
    try {
      await session.importSnapshot(snapshot.exportId);
    } catch (error) {
      // The import of a snapshot that was released meanwhile is bound to fail.
      if (this.#snapshots.has(snapshot)) this.group.fail(error);
    }
    this.#finish(snapshot, worker);
  }

  async #runJob(snapshot: HeldSnapshot, worker: Worker, job: Job): Promise<void> {
    snapshot.queue.delete(job);
    worker.activity = job.kind;
    worker.since = systemClock.now();
    if (job.kind === "whole") this.#wholeReads++;
    const hasSucceeded = await job.run(worker.session);
    if (job.kind === "whole") this.#wholeReads--;
    if (job.kind === "whole" && hasSucceeded) snapshot.wholeReadEndedAt = systemClock.now();
    this.#finish(snapshot, worker);
  }

  #finish(snapshot: HeldSnapshot, worker: Worker): void {
    worker.activity = "idle";
    if (!this.#snapshots.has(snapshot)) this.#detach(snapshot, worker);
    this.#schedule();
  }

  #detach(snapshot: HeldSnapshot, worker: Worker): void {
    const wasAttached = snapshot.workers.delete(worker);
    if (wasAttached) this.pool.giveBack(worker.session);
  }

  #serve(request: SessionRequest): void {
    const session = this.pool.take(MAX_SESSIONS);
    if (typeof session !== "string") {
      this.#request = undefined;
      request.resolve(session);
    } else if (session === "exhausted" && !this.#isEvicting) {
      const older = [...this.#snapshots].slice(0, -1);
      const victim = older.find((snapshot) => mayEvict(snapshot, request));
      if (victim) void this.#evict(victim);
    }
  }

  async #evict(snapshot: HeldSnapshot): Promise<void> {
    this.#isEvicting = true;
    this.#snapshots.delete(snapshot);
    for (const job of snapshot.queue) job.reject(evicted());
    const workers = [...snapshot.workers];
    // They go back to the pool only after the cancel, which could otherwise hit their next user.
    snapshot.workers.clear();
    const busy = workers.filter(({ activity }) => activity !== "idle");
    await Promise.all(busy.map(({ session }) => session.connection.cancel()));
    for (const { session } of workers) this.pool.giveBack(session);
    this.#isEvicting = false;
    this.#schedule();
  }

  #rejectAll(error: unknown): void {
    this.#request?.reject(error);
    this.#request = undefined;
    for (const { queue } of this.#snapshots) {
      for (const job of queue) job.reject(error);
      queue.clear();
    }
  }
}

/** The caller of a whole read goes on from that read's snapshot, so its grace starts when the read ends. */
function mayEvict({ workers, wholeReadEndedAt }: HeldSnapshot, request: SessionRequest): boolean {
  const isReadingWhole = [...workers].some(({ activity }) => activity === "whole");
  const waitedMs = systemClock.now() - Math.max(request.since, wholeReadEndedAt);
  return !isReadingWhole && waitedMs >= EVICTION_GRACE_MS;
}

function evicted(): Error {
  return new OutdatedSnapshot("the snapshot was given up, since the stream had no connection left for a newer one");
}
