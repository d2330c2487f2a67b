import { setImmediate } from "node:timers/promises";
import pLimit from "p-limit";
import { FactsyncError } from "../facts/errors.js";
import { Deadline } from "../polar/engine/deadline.js";
import type { Policy, Work } from "../polar/index.js";
import type { Environment } from "./environment.js";
import { HeapWatch } from "./heap.js";
import type { Snapshot } from "./snapshot.js";

/** The longest that a question keeps other requests waiting. Most are answered within one slice. */
const SLICE_MS = 10;
/** How old a question may get in each lane. */
const LANES_MS = [500, Number.POSITIVE_INFINITY];

export type Question<T> = (policy: Policy, facts: Snapshot) => Work<T>;

/**
 * Works on questions a slice at a time, so that a slow one holds up no check, write or health check.
 *
 * Half-done work can fill the heap, so only one question at a time is in each lane, and one that has to wait for a lane
 * starts afresh there. The first lane keeps a long list from waiting behind a question that will never end.
 */
export class Scheduler {
  readonly #lanes = LANES_MS.map((ms) => ({ ms, turn: pLimit(1) }));

  constructor(private readonly timeoutSeconds: number) {}

  async answer<T>(environment: Environment, request: Pick<Request, "signal">, question: Question<T>): Promise<T> {
    const attempt = new Attempt(environment, question, this.timeoutSeconds);
    try {
      let result = attempt.slice();
      for (const { ms, turn } of this.#lanes) {
        if (result) break;
        if (turn.activeCount + turn.pendingCount > 0) attempt.drop();
        result = await turn(() => workUntil(ms, attempt, request));
      }
      if (!result) throw new RangeError("a question left the last lane unanswered");
      return result.value;
    } finally {
      attempt.drop();
    }
  }
}

/** Undefined if the attempt gets this old first. */
async function workUntil<T>(
  ageMs: number,
  attempt: Attempt<T>,
  request: Pick<Request, "signal">,
): Promise<{ readonly value: T } | undefined> {
  const heap = new HeapWatch();
  try {
    for (;;) {
      await setImmediate();
      if (request.signal.aborted) throw new FactsyncError("the client has gone");
      if (heap.isFull) {
        throw new FactsyncError("gave up, as the server's memory is nearly full; ask a narrower question");
      }
      const result = attempt.slice();
      if (result || attempt.ageMs >= ageMs) return result;
    }
  } finally {
    heap.stop();
  }
}

/** The work on one question, over the policy and the facts as they were when it began. */
class Attempt<T> {
  #facts: Snapshot | undefined;
  #begun: { work: Work<T>; deadline: Deadline | undefined; at: number } | undefined;

  constructor(
    private readonly environment: Environment,
    private readonly question: Question<T>,
    private readonly timeoutSeconds: number,
  ) {}

  get ageMs(): number {
    return this.#begun ? performance.now() - this.#begun.at : 0;
  }

  /** Undefined if there is more to do. */
  slice(): { readonly value: T } | undefined {
    const at = performance.now();
    this.#facts ??= this.environment.snapshot();
    this.#begun ??= {
      work: this.question(this.environment.policy, this.#facts),
      deadline: Deadline.after(this.timeoutSeconds),
      at,
    };
    do {
      const step = this.#begun.work.next();
      if (step.done) return step;
      this.#begun.deadline?.throwIfPassed();
    } while (performance.now() - at < SLICE_MS);
    return undefined;
  }

  /** Frees what has been done. Another slice would start afresh. */
  drop(): void {
    if (this.#facts) this.environment.release(this.#facts);
    this.#facts = undefined;
    this.#begun = undefined;
  }
}
