import type { RowSet } from "../diff/row-set.js";
import type { Change, FactType } from "../facts/fact.js";
import { printFact } from "../facts/print.js";
import type { EntryChanges } from "../plan/direction.js";
import { count } from "../support/words.js";
import { isTakeBack, type Lane, type Write } from "./lane.js";

/** Writes come in hash order, so this many refusals before any acceptance speak for the rest. */
const GIVE_UP_AFTER = 20;
/**
 * Facts that the store holds already show that it takes their fact type, and each earns one more refused add, up to
 * this many. Rejected facts come back in every run, and would otherwise keep the few good adds among them out for ever.
 * Where removes are the grants, as for a fact type that `denies`, they earn the same.
 */
const MOST_PATIENCE = 1000;

/** What became of the planned changes. The first four add up to the plan. */
export interface WriteCounts {
  readonly applied: number;
  /** No longer called for, because the source moved. */
  readonly skipped: number;
  readonly rejected: number;
  /** Left for the next run. If this one ended on a lost reply, that batch is among them and may have landed. */
  readonly notAttempted: number;
  /** Those of `skipped` that had been written already, and were reversed. */
  readonly takenBack: number;
}

export interface Writes extends WriteCounts {
  readonly factTypes: readonly (WriteCounts & { readonly factType: FactType })[];
}

/** A fact type's changes and, where it was read, what the store held. */
export type Planned = EntryChanges & { readonly stored?: RowSet };

type Counts = { -readonly [Key in keyof WriteCounts]: number };

interface Account extends Counts {
  readonly accepted: { add: number; remove: number };
  readonly refused: { add: number; remove: number };
  /** The refusals, with none accepted, at which a direction is given up on. */
  readonly patience: { add: number; remove: number };
  firstRefusal?: string;
  readonly givenUp: Set<Change["op"]>;
  /** Changes that were not sent, as each is half of a role change whose other half the store would not take. */
  readonly leftUndone: { add: number; remove: number };
  /** Applied changes that the source has since contradicted, and that are not yet taken back. */
  contradicted: number;
}

/** Keeps every planned change in exactly one of four states, as it moves between them. */
export class Ledger {
  readonly #accounts = new Map<FactType, Account>();

  constructor(
    plan: readonly Planned[],
    private readonly givesUp = true,
  ) {
    for (const { factType, add, remove, stored, entry } of plan) {
      const counts = { applied: 0, skipped: 0, rejected: 0, notAttempted: add.rows + remove.rows, takenBack: 0 };
      const tallies = {
        accepted: { add: 0, remove: 0 },
        refused: { add: 0, remove: 0 },
        leftUndone: { add: 0, remove: 0 },
      };
      const staying = (stored?.rows ?? 0) - remove.rows;
      const earned = Math.max(GIVE_UP_AFTER, Math.min(staying, MOST_PATIENCE));
      const patience = { add: earned, remove: entry?.denies ? earned : GIVE_UP_AFTER };
      this.#accounts.set(factType, { ...counts, ...tallies, patience, givenUp: new Set(), contradicted: 0 });
    }
  }

  written(lane: Lane, changes: number): void {
    const account = this.#of(lane.factType);
    account.accepted[lane.op] += changes;
    if (!isTakeBack(lane)) {
      move(account, "notAttempted", "applied", changes);
      return;
    }
    move(account, "applied", "skipped", changes);
    move(account, "contradicted", "takenBack", changes);
  }

  /** Returns the words that name the write. */
  rejected({ lane, op, fact }: Write, reason: string): string {
    const account = this.#of(lane.factType);
    const message = `${op} ${printFact(fact)}: ${reason}`;
    if (!isTakeBack(lane)) move(account, "notAttempted", "rejected", 1);
    account.firstRefusal ??= message;
    account.refused[op]++;
    const isHopeless = account.refused[op] >= account.patience[op] && account.accepted[op] === 0;
    if (isHopeless && this.givesUp) account.givenUp.add(op);
    return message;
  }

  /** Pending changes of this lane that the source no longer calls for. */
  dropped(lane: Lane, changes: number): void {
    if (isTakeBack(lane)) this.#of(lane.factType).contradicted -= changes;
    else move(this.#of(lane.factType), "notAttempted", "skipped", changes);
  }

  /** Written changes of this lane that the source now contradicts. */
  contradicted(lane: Lane, changes: number): void {
    const account = this.#of(lane.factType);
    if (isTakeBack(lane)) {
      move(account, "skipped", "notAttempted", changes);
      account.takenBack -= changes;
    } else account.contradicted += changes;
  }

  leftUndone({ lane }: Write): void {
    this.#of(lane.factType).leftUndone[lane.op]++;
  }

  /** A correction of our own write is tried even in a direction that has been given up on. */
  isWanted(lane: Lane): boolean {
    return lane.reversals > 0 || !this.#of(lane.factType).givenUp.has(lane.op);
  }

  get hasWritten(): boolean {
    return [...this.#accounts.values()].some(({ accepted }) => accepted.add + accepted.remove > 0);
  }

  totals(): Writes {
    const factTypes = [...this.#accounts].map(([factType, { applied, skipped, rejected, notAttempted, takenBack }]) => {
      return { factType, applied, skipped, rejected, notAttempted, takenBack };
    });
    const sum = (key: keyof WriteCounts): number => factTypes.reduce((total, counts) => total + counts[key], 0);
    const [applied, skipped, rejected] = [sum("applied"), sum("skipped"), sum("rejected")];
    return { applied, skipped, rejected, notAttempted: sum("notAttempted"), takenBack: sum("takenBack"), factTypes };
  }

  errors(): string[] {
    return [...this.#accounts].flatMap(([factType, { refused, firstRefusal, givenUp, leftUndone, contradicted }]) => {
      const rejected = count(refused.add + refused.remove, "change");
      const problems = [
        firstRefusal && `the store rejected ${rejected}, the first being ${firstRefusal}`,
        ...[...givenUp].map(
          (op) => `gave up on ${op}s, as the store was rejecting every one. Check that the policy uses this fact type.`,
        ),
        leftUndone.remove > 0 &&
          `${count(leftUndone.remove, "role change")} left undone: the old fact stays, as the new was not sent.`,
        leftUndone.add > 0 &&
          `${count(leftUndone.add, "role change")} left undone: the new fact was not sent, as the old one stays.`,
        contradicted > 0 &&
          `${count(contradicted, "write")} that the source now contradicts not taken back. Run again.`,
      ];
      return problems.flatMap((problem) => (problem ? `${printFact(factType)}: ${problem}` : []));
    });
  }

  #of(factType: FactType): Account {
    const account = this.#accounts.get(factType);
    if (account === undefined) throw new RangeError(`${printFact(factType)} is not in the plan`);
    return account;
  }
}

type Tally = keyof Counts | "contradicted";

function move(account: Account, from: Tally, to: Tally, changes: number): void {
  account[from] -= changes;
  account[to] += changes;
}
