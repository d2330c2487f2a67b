import type { Change } from "../../facts/fact.js";
import { untilAborted } from "../../run/run.js";
import type { Context } from "../context.js";
import type { WatchOptions } from "../options.js";

const BLOCKED_AFTER_MS = 10_000;
const BLOCKED = "stdout is blocked, or onChanges has not returned. Further changes wait until it takes the last ones";

/** Hands each batch to `onChanges`, and says so if that keeps the watcher waiting. */
export class ChangeReporter {
  #isBlocked = false;

  constructor(
    private readonly context: Context,
    private readonly onChanges: WatchOptions["onChanges"],
  ) {}

  get error(): string | undefined {
    return this.#isBlocked ? BLOCKED : undefined;
  }

  async report(changes: readonly Change[]): Promise<void> {
    const { run, log } = this.context;
    const reported = this.onChanges?.(changes.map(({ op, fact }) => ({ op, fact })));
    if (typeof reported !== "object") return;
    const timer = new AbortController();
    const complain = (): void => {
      this.#isBlocked = true;
      log.error(`${BLOCKED}.`);
    };
    run.clock.sleep(BLOCKED_AFTER_MS, timer.signal).then(complain, () => {});
    await untilAborted(run.signal, reported).finally(() => timer.abort(null));
    if (this.#isBlocked) log.notice("The changes are being reported again.");
    this.#isBlocked = false;
  }
}
