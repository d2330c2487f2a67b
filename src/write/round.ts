import { RowWriter, union } from "../diff/row-set.js";
import type { Run } from "../run/run.js";
import { entriesIn, takeBatch } from "./batch.js";
import { isOpen, type Lane, type Subject, sendable, type Write } from "./lane.js";
import type { Ledger } from "./ledger.js";
import { arrange, subjectsIn } from "./queue.js";
import type { Outcomes, Writer } from "./writer.js";

export interface RoundResult {
  readonly written: readonly Lane[];
  /** Written or not, these had a try that went unanswered. */
  readonly unanswered: readonly Lane[];
  /** What the time did not allow. */
  readonly pending: readonly Lane[];
}

export interface RoundOptions {
  /** How long to write for. One batch is always sent. */
  readonly lengthMs: number;
  /** Whether the store was read for this plan. If not, a rejected write may have had nothing to do. */
  readonly knowsStore: boolean;
  afterWrite(lane: Lane, changes: number): void;
}

type Fate = "written" | "unanswered" | "dropped";

/** One stretch of writing. It notes on disk which rows it wrote, so that the next read of the source can check them. */
export class Round implements Outcomes {
  readonly #rows = new Map<Lane, Record<Fate, RowWriter>>();
  readonly #leftUndone = new Set<Write>();
  /** By subject, the new bans that the store rejected. A ban that one of them was to replace is not lifted. */
  readonly #rejectedBans = new Map<string, Write[]>();

  constructor(
    private readonly run: Run,
    private readonly writer: Writer,
    private readonly ledger: Ledger,
    private readonly options: RoundOptions,
  ) {}

  async write(lanes: readonly Lane[]): Promise<RoundResult> {
    const isDone = await this.#drain(lanes);
    const [written, unanswered, pending]: [Lane[], Lane[], Lane[]] = [[], [], []];
    for (const lane of lanes) {
      const rows = this.#of(lane);
      const landed = await rows.written.finish();
      written.push({ ...lane, rows: landed });
      unanswered.push({ ...lane, rows: await rows.unanswered.finish() });
      if (isDone) continue;
      const tried = union([landed, await rows.dropped.finish()]);
      pending.push(tried.rows === 0 ? lane : { ...lane, rows: await this.run.sets.subtract(lane.rows, tried) });
    }
    // Changes that were given up on stay while other changes do: they tell a role change from a plain revocation.
    const isLeft = pending.some((lane) => isOpen(lane) && this.ledger.isWanted(lane));
    return {
      written: written.filter(isOpen),
      unanswered: unanswered.filter(isOpen),
      pending: isLeft ? pending.filter(isOpen) : [],
    };
  }

  wanted(subject: Subject): Subject {
    const rejectedBans = this.#rejectedBans.get(subjectIdOf(subject[0])) ?? [];
    const isWanted = (write: Write): boolean => this.ledger.isWanted(write.lane) && !rejectedBans.includes(write);
    const kept = sendable(rejectedBans.length === 0 ? subject : [...rejectedBans, ...subject], isWanted);
    if (kept !== subject)
      for (const write of subject) if (isWanted(write) && !kept.includes(write)) this.#leftUndone.add(write);
    return kept;
  }

  async written(writes: readonly Write[]): Promise<void> {
    const counts = new Map<Lane, number>();
    for (const { lane } of writes) counts.set(lane, (counts.get(lane) ?? 0) + 1);
    for (const [lane, changes] of counts) this.options.afterWrite(lane, changes);
    await this.#note("written", writes);
  }

  async rejected(write: Write, reason: string): Promise<void> {
    if (!this.options.knowsStore && (await this.#isStored(write)) === (write.op === "add"))
      return this.written([write]);
    this.run.warn(`rejected: ${this.ledger.rejected(write, reason)}`);
    if (write.lane.denies && write.op === "add") {
      const subjectId = subjectIdOf(write);
      this.#rejectedBans.set(subjectId, [...(this.#rejectedBans.get(subjectId) ?? []), write]);
    }
    await this.#note("dropped", [write]);
  }

  async #drain(lanes: readonly Lane[]): Promise<boolean> {
    const { clock, signal } = this.run;
    const queue: Subject[] = [];
    let end: number | undefined;
    const sendDownTo = async (reserve: () => number): Promise<boolean> => {
      while (entriesIn(queue) > reserve()) {
        if (end !== undefined && clock.now() >= end) return false;
        end ??= clock.now() + this.options.lengthMs;
        await this.#send(takeBatch(queue, this.writer.capacity));
      }
      return true;
    };
    for await (const subjects of subjectsIn(await arrange(this.run, lanes), this.run.store.batchLimit.entries)) {
      signal.throwIfAborted();
      queue.push(...subjects);
      // A batch's worth stays queued, so that every batch but the last is full.
      if (!(await sendDownTo(() => this.writer.capacity.preferred))) return false;
    }
    return sendDownTo(() => 0);
  }

  async #send(batch: readonly Subject[]): Promise<void> {
    await this.writer.send(batch, this);
    const unanswered = batch.flatMap((subject) => subject.filter(({ wasUnanswered }) => wasUnanswered));
    await this.#note("unanswered", unanswered);
    const undone = [...this.#leftUndone];
    this.#leftUndone.clear();
    for (const write of undone) this.ledger.leftUndone(write);
    await this.#note("dropped", undone);
  }

  /** Undefined if the store will not say. */
  #isStored({ fact }: Write): Promise<boolean | undefined> {
    const { store, signal } = this.run;
    const isListed = async (batches: AsyncIterable<readonly unknown[]>): Promise<boolean> => {
      let found = 0;
      for await (const facts of batches) found += facts.length;
      return found > 0;
    };
    return store.facts(fact, signal, isListed).catch(() => void signal.throwIfAborted());
  }

  async #note(fate: Fate, writes: readonly Write[]): Promise<void> {
    const text = new Map<Lane, string>();
    for (const { lane, row } of writes) text.set(lane, `${text.get(lane) ?? ""}${row}\n`);
    for (const [lane, lines] of text) await this.#of(lane)[fate].write(lines);
  }

  #of(lane: Lane): Record<Fate, RowWriter> {
    const writer = (): RowWriter => new RowWriter(this.run.workspace);
    const rows = this.#rows.get(lane) ?? { written: writer(), unanswered: writer(), dropped: writer() };
    this.#rows.set(lane, rows);
    return rows;
  }
}

function subjectIdOf(write: Write | undefined): string {
  return write?.fact.args[0]?.id ?? "";
}
