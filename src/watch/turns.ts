import { Bell } from "./bell.js";

/** Lets each of some things be worked on by one task at a time. Tasks on different things run side by side. */
export class Turns<T> {
  readonly #busy = new Set<T>();
  readonly #bell: Bell;

  constructor(signal: AbortSignal) {
    this.#bell = new Bell(signal);
  }

  isFree(thing: T): boolean {
    return !this.#busy.has(thing);
  }

  /** Runs `work` once all of these are free. */
  async take<R>(things: readonly T[], work: () => Promise<R>): Promise<R> {
    while (!things.every((thing) => this.isFree(thing))) await this.#bell.wait();
    for (const thing of things) this.#busy.add(thing);
    try {
      return await work();
    } finally {
      for (const thing of things) this.#busy.delete(thing);
      this.#bell.ring();
    }
  }
}
