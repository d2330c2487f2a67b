import type { Change } from "../facts/fact.js";
import { printFact } from "../facts/print.js";
import { count, duration, number, someOf } from "../support/words.js";
import type { WatchedFactType, WatchStatus } from "../watch/options.js";
import type { Paint } from "./paint.js";

const LONGEST_LINE = 300;

export function changeAsText({ op, fact }: Change, paint: Paint): string {
  return op === "add" ? paint("green", `+ ${printFact(fact)}`) : paint("red", `- ${printFact(fact)}`);
}

/**
 * The lines that say that the first pass is over: how each fact type is followed, and why. That is one line if it fits.
 * Otherwise the first gives the numbers, and one more line gives each way other than streaming.
 */
export function watchingLines({ factTypes }: WatchStatus, performUpdates: boolean): string[] {
  const dry = performUpdates ? "" : ", and writing nothing without --perform-updates";
  const opening = `Watching ${count(factTypes.length, "fact type")}${dry}.`;
  const byWay = [...namesBy(factTypes, (item) => wayOf(item) + (wayOf(item) === "Polled" ? ` (${item.reason})` : ""))];
  const line = [opening, ...byWay.map(([way, names]) => `${way}: ${names.join(", ")}.`)].join(" ");
  if (line.length <= LONGEST_LINE) return [line];

  const numbers = [...namesBy(factTypes, wayOf)].map(([way, names]) => `${way}: ${number(names.length)}.`);
  const details = byWay.filter(([way]) => way !== "Streamed").map(([way, names]) => `${way}: ${someOf(names)}.`);
  return [[opening, ...numbers].join(" "), ...details];
}

function namesBy(
  factTypes: readonly WatchedFactType[],
  keyOf: (item: WatchedFactType) => string,
): Map<string, string[]> {
  const names = new Map<string, string[]>();
  for (const item of factTypes) names.set(keyOf(item), [...(names.get(keyOf(item)) ?? []), printFact(item.factType)]);
  return names;
}

function wayOf({ state, mode }: WatchedFactType): string {
  if (state === "standby") return "Left to another watcher";
  if (state === "failing") return "Failing for now";
  return mode === "streamed" ? "Streamed" : "Polled";
}

/** The line that redraws itself on a terminal. */
export function statusLine({ factTypes, queued }: WatchStatus, now: number, paint: Paint): string {
  const sum = (value: (item: WatchedFactType) => number | boolean): number =>
    factTypes.reduce((total, item) => total + Number(value(item)), 0);
  const some = (total: number, words: string, style?: "red" | "yellow"): string[] =>
    total === 0 ? [] : [style ? paint(style, `${number(total)} ${words}`) : `${number(total)} ${words}`];
  const inSyncAt = Math.min(
    ...factTypes.map((item) => (item.state === "standby" ? Infinity : Number(item.inSyncAt ?? 0))),
  );
  return [
    ...some(
      sum(({ state, mode }) => state === "following" && mode === "streamed"),
      "streamed",
    ),
    ...some(
      sum(({ state, mode }) => state === "following" && mode === "polled"),
      "polled",
    ),
    ...some(
      sum(({ state }) => state === "syncing"),
      "syncing",
    ),
    ...some(
      sum(({ state }) => state === "standby"),
      "on standby",
    ),
    ...some(
      sum(({ state }) => state === "failing"),
      "failing",
      "red",
    ),
    `+${number(sum(({ added }) => added))} -${number(sum(({ removed }) => removed))}`,
    ...some(queued, "queued"),
    ...some(
      sum(({ held }) => held),
      "held",
      "yellow",
    ),
    ...some(
      sum(({ rejected }) => rejected),
      "rejected",
      "red",
    ),
    ...(inSyncAt > 0 && inSyncAt < Infinity ? [`in sync as of ${duration(now - inSyncAt)} ago`] : []),
  ].join(" · ");
}
