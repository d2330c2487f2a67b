import { expect, test } from "vitest";
import { Pacer } from "../../src/write/pacer.js";
import { FakeClock } from "../support/fake-store.js";

const MINUTE = 60_000;
const RATE = 24_000;
/** What 2,000 updates take at the full rate, with half as much to spare. */
const UNHINDERED_MS = 7500;

/** A pacer in front of a store that answers in 20 ms. */
class Paced {
  readonly clock = new FakeClock();
  readonly #pacer = new Pacer(RATE, this.clock);
  readonly #signal = new AbortController().signal;

  /** Returns how long the updates took. */
  async write(updates: number) {
    const started = this.clock.now();
    for (let left = updates; left > 0; ) {
      const entries = Math.min(left, this.#pacer.batchSize);
      await this.#pacer.turn(entries, this.#signal);
      await this.clock.advance(20);
      this.#pacer.accepted(entries);
      left -= entries;
    }
    return this.clock.now() - started;
  }

  async throttle(pauseMs: number) {
    await this.#pacer.turn(1, this.#signal);
    await this.#pacer.throttled(pauseMs, this.#signal);
  }
}

test("the pacer goes at four fifths of what the store took before a long throttle", async () => {
  const paced = new Paced();
  await paced.write(1000);
  await paced.throttle(MINUTE);
  expect(await paced.write(400)).toBeGreaterThan(25_000);
});

test("a long throttle no longer slows the pacer after half a minute with nothing to send", async () => {
  const paced = new Paced();
  await paced.write(1000);
  await paced.throttle(MINUTE);
  await paced.clock.advance(MINUTE / 2);
  expect(await paced.write(2000)).toBeLessThan(UNHINDERED_MS);
});

test("a throttle after an hour of steady writing is not made worse by those before that hour", async () => {
  const timeAfterThrottle = async (oldThrottles: number) => {
    const paced = new Paced();
    for (let i = 0; i < oldThrottles; i++) {
      await paced.write(1000);
      await paced.throttle(MINUTE);
    }
    const end = paced.clock.now() + 60 * MINUTE;
    while (paced.clock.now() < end) await paced.write(1000);
    await paced.throttle(5000);
    return paced.write(10_000);
  };
  expect(await timeAfterThrottle(5)).toBeLessThan(1.05 * (await timeAfterThrottle(0)));
});

test("a throttle that follows only a few writes in the last minute does not slow the pacer", async () => {
  const paced = new Paced();
  await paced.write(1000);
  await paced.clock.advance(10 * MINUTE);
  await paced.write(3);
  await paced.throttle(10_000);
  expect(await paced.write(2000)).toBeLessThan(UNHINDERED_MS);
});

test("a throttle after a long idle time is not blamed on the writes before it", async () => {
  const paced = new Paced();
  await paced.write(200);
  await paced.clock.advance(10 * MINUTE);
  await paced.throttle(10_000);
  expect(await paced.write(2000)).toBeLessThan(UNHINDERED_MS);
});

test("idle time does not count towards the rate that the store was seen to take", async () => {
  const paced = new Paced();
  await paced.write(1);
  await paced.clock.advance(50_000);
  await paced.write(1000);
  await paced.throttle(2000);
  expect(await paced.write(2000)).toBeLessThan(12_000);
});
