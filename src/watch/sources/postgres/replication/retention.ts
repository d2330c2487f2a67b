import { FactsyncError } from "../../../../facts/errors.js";
import type { Warn } from "../../../../sources/driver.js";
import { number } from "../../../../support/words.js";
import type { Session } from "../connection/session.js";
import { only } from "../sql/values.js";
import type { Slot } from "./slot.js";

const MEGABYTE = 2 ** 20;
const DEFAULT_MAX_SLOT_WAL = 1024 * MEGABYTE;
/** A minute's worth, which is four of the server's chances to move a slot on. */
const MAX_CHECKS_OVER_LIMIT = 12;

/** A transaction that has written, or has been prepared, holds a lock on its own id. */
const OPEN_TRANSACTIONS = `
  select transactionid::text as xid from pg_locks where locktype = 'transactionid' and mode = 'ExclusiveLock' and granted`;

/** How things stood when the slot was found over its limit. */
interface Excess {
  readonly position: bigint;
  readonly openTransactions: ReadonlySet<string>;
  checks: number;
}

/**
 * Keeps the slot from filling the server's disk.
 *
 * A slot keeps the log from its `restart_lsn`, which cannot pass the start of a transaction that is still open. Even a
 * healthy slot moves only when the server logs its running transactions, about every 15 seconds, so a burst of writes
 * can put it over a small limit for a moment. A slot that is over the limit is therefore given up at a later check,
 * and only if it is held back: a transaction is still open, the stream has not caught up, or a minute has passed.
 *
 * https://www.postgresql.org/docs/current/view-pg-replication-slots.html
 */
export class WalRetention {
  #bytes = 0;
  #excess: Excess | undefined;

  constructor(
    private readonly control: Session,
    private readonly slot: Slot,
    private readonly warn: Warn,
  ) {}

  /** What the slot kept at the last check. */
  get bytes(): number {
    return this.#bytes;
  }

  /** Measures, and throws if the slot must be dropped. */
  async check(): Promise<void> {
    const limit = this.control.connection.db.maxSlotWal ?? DEFAULT_MAX_SLOT_WAL;
    const { position, restart } = await this.#measure();
    this.#bytes = Math.max(0, Number(position - restart));
    if (this.#bytes <= limit) {
      this.#excess = undefined;
      return;
    }
    const open = await this.control.query<{ xid: string }>(OPEN_TRANSACTIONS);
    const openTransactions = new Set(open.map(({ xid }) => xid));
    if (this.#excess === undefined || restart >= this.#excess.position) {
      this.#excess = { position, openTransactions, checks: 0 };
      if (openTransactions.size > 0) this.warn(describeExcess(limit));
      return;
    }
    this.#excess.checks++;
    const cause = this.#whyHeldBack(this.#excess, openTransactions);
    if (cause === undefined) return;
    throw new FactsyncError(
      `the replication slot kept ${megabytes(this.#bytes)} of WAL, which is over max_slot_wal (${megabytes(limit)}), ` +
        `so it was dropped; ${cause}`,
    );
  }

  async #measure(): Promise<{ position: bigint; restart: bigint }> {
    const { position, restart } = only(
      await this.control.query<{ position: string; restart: string | null }>(`
        select (pg_current_wal_flush_lsn() - '0/0')::text as position,
          (select (restart_lsn - '0/0')::text from pg_replication_slots where slot_name = '${this.slot.name}') as restart`),
    );
    return { position: BigInt(position), restart: BigInt(restart ?? position) };
  }

  #whyHeldBack(excess: Excess, openTransactions: ReadonlySet<string>): string | undefined {
    const xid = [...excess.openTransactions].find((each) => openTransactions.has(each));
    if (xid !== undefined) return `transaction ${xid} is still open: end it, or raise max_slot_wal`;
    const limit = this.control.connection.db.maxSlotWal ?? DEFAULT_MAX_SLOT_WAL;
    const undecodedBytes = Number(excess.position - this.slot.decodedPosition);
    if (undecodedBytes > limit) return "the server decodes its log too slowly to keep up";
    return excess.checks >= MAX_CHECKS_OVER_LIMIT ? "the server has not moved it on for a minute" : undefined;
  }
}

function describeExcess(limit: number): string {
  return (
    `the replication slot keeps more WAL than max_slot_wal (${megabytes(limit)}). ` +
    "It will be dropped if a transaction that is open now goes on holding it back"
  );
}

function megabytes(bytes: number): string {
  return bytes < MEGABYTE ? `${number(bytes)} bytes` : `${number(Math.round(bytes / MEGABYTE))} MB`;
}
