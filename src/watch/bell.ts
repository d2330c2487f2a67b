/** Lets loops sleep until something that they care about may have changed. */
export class Bell {
  #sleepers = new Set<() => void>();

  constructor(private readonly signal: AbortSignal) {
    signal.addEventListener("abort", () => this.ring(), { once: true });
  }

  ring(): void {
    for (const wake of this.#sleepers) wake();
  }

  /** Resolves at the next ring, or after `ms`. Rejects once the signal has aborted. */
  async wait(ms = Infinity): Promise<void> {
    this.signal.throwIfAborted();
    await new Promise<void>((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.#sleepers.delete(wake);
        resolve();
      };
      const timer = ms < Infinity ? setTimeout(wake, ms) : undefined;
      this.#sleepers.add(wake);
    });
    this.signal.throwIfAborted();
  }

  async until(holds: () => boolean): Promise<void> {
    while (!holds()) await this.wait();
  }
}
