import type { Progress } from "../reconcile/result.js";
import { count, duration, number } from "../support/words.js";
import { isLive, say } from "./terminal.js";

const LIVE_EVERY_MS = 125;
const LOGGED_EVERY_MS = 10_000;
/** An apply that will take longer than this is announced. */
const LONG_MS = 30_000;
/** Rates are taken over this much of the recent past, so that they follow a throttle. */
const RATE_WINDOW_MS = 60_000;

interface Sample {
  readonly at: number;
  readonly done: number;
}

type LiveLine = { (text: string): void; clear(): void };

/** A line on stderr that redraws itself, if stderr is a terminal. */
export async function liveLine(): Promise<LiveLine | undefined> {
  return isLive() ? (await import("log-update")).createLogUpdate(process.stderr, { showCursor: true }) : undefined;
}

/** Shows progress on stderr: one line that redraws itself on a terminal, and an occasional plain line off one. */
export class ProgressLine {
  #latest: Progress | undefined;
  #samples: Sample[] = [];
  #hasWritten = false;
  #announced = false;
  readonly #timer: NodeJS.Timeout;

  private constructor(private readonly live: LiveLine | undefined) {
    this.#timer = setInterval(() => this.#show(), live ? LIVE_EVERY_MS : LOGGED_EVERY_MS).unref();
  }

  static async start(): Promise<ProgressLine> {
    return new ProgressLine(await liveLine());
  }

  update(progress: Progress): void {
    // The time before the first write goes on sorting, and says nothing of the rate.
    const isFirstWrite = progress.phase === "apply" && progress.done > (this.#latest?.done ?? 0) && !this.#hasWritten;
    this.#hasWritten ||= isFirstWrite && progress.phase === this.#latest?.phase;
    if (isFirstWrite || progress.phase !== this.#latest?.phase)
      this.#samples = [{ at: performance.now(), done: progress.done }];
    this.#latest = progress;
    if (progress.phase === "apply" && !this.#announced) this.#announce(progress);
  }

  /** Takes the line off the screen until the next update, so that other output can be written. */
  clear(): void {
    this.live?.clear();
  }

  /** As `clear`, and stays away until there is new progress. */
  pause(): void {
    this.#latest = undefined;
    this.clear();
  }

  stop(): void {
    clearInterval(this.#timer);
    this.clear();
  }

  /** Under a rate limit the time is known beforehand. Otherwise it is known after the first second of writing. */
  #announce({ done, total = 0, maxRate }: Progress): void {
    const [first] = this.#samples;
    const elapsed = performance.now() - (first?.at ?? 0);
    const written = done - (first?.done ?? 0);
    if (maxRate === undefined && (elapsed < 1000 || written === 0)) return;
    this.#announced = true;
    const announcement = announcementOf(total, maxRate ?? (written * 60_000) / elapsed);
    if (announcement === undefined) return;
    this.clear();
    say(announcement);
  }

  #show(): void {
    if (this.#latest === undefined) return;
    const now = { at: performance.now(), done: this.#latest.done };
    this.#samples = [...this.#samples.filter(({ at }) => at > now.at - RATE_WINDOW_MS), now];
    const [oldest = now] = this.#samples;
    const perSecond = now.at > oldest.at ? ((now.done - oldest.done) * 1000) / (now.at - oldest.at) : 0;
    (this.live ?? say)(describeProgress(this.#latest, perSecond));
  }
}

export function announcementOf(changes: number, perMinute: number): string | undefined {
  const ms = (changes * 60_000) / perMinute;
  if (ms < LONG_MS) return undefined;
  return `Applying ${count(changes, "change")} at ${number(perMinute)} a minute will take about ${duration(ms)}.`;
}

export function describeProgress({ phase, done, total = 0 }: Progress, perSecond: number): string {
  const rate = perSecond > 0 ? `, ${perSecond < 10 ? perSecond.toFixed(1) : number(perSecond)}/s` : "";
  const left = perSecond > 0 && total > done ? `, ${duration(((total - done) * 1000) / perSecond)} left` : "";
  switch (phase) {
    case "read":
      return `Reading the sources and the store: ${count(done, "row")}${rate}`;
    case "diff":
      return `Comparing: ${number(done)} of ${count(total, "fact type")}${left}`;
    case "verify":
      return "Checking the plan against the policy";
    case "wait":
      return "Waiting for writes in flight, then reading again";
    case "apply":
      return `Applying: ${number(done)} of ${count(total, "change")} (${Math.floor((done * 100) / (total || 1))}%)${rate}${left}`;
  }
}
