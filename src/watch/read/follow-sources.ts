import { gistOf } from "../../run/warnings.js";
import type { Context } from "../context.js";
import { whyNeverStreamed } from "../sources/connectors.js";
import { entriesOn } from "../sources/databases.js";
import type { Family, Mode } from "../state/family.js";
import type { Poller } from "./poller.js";
import type { SharedStream } from "./shared-stream.js";
import type { SourceTracker } from "./source-tracker.js";
import { StreamReader } from "./stream-reader.js";

/** The two ways to learn of a family's changes. `streams` has one for each of its databases, if they can have any. */
export interface Readers {
  readonly poller: Poller;
  readonly streams: readonly SharedStream[];
}

/** Streams a family while that is possible, and polls it otherwise. */
export async function followSources(
  context: Context,
  tracker: SourceTracker,
  { poller, streams }: Readers,
  signal: AbortSignal,
): Promise<never> {
  const { family } = tracker;
  const never = whyNeverStreamed(family.members, context.connectors);
  const modeNow = (): Mode | undefined =>
    never === undefined ? modeOf(family, streams) : { name: "polled", reason: never };
  for (;;) {
    await context.changed.until(() => modeNow() !== undefined, signal);
    const mode = modeNow();
    if (mode === undefined) continue;
    family.setMode(mode);
    family.reads.request(context.sequence());
    const goesOn = (): boolean => describe(modeNow() ?? mode) === describe(mode);
    if (mode.name === "polled") await poller.follow(tracker, signal, goesOn);
    else await new StreamReader(context, tracker, streams).follow(signal, goesOn);
  }
}

/** Equal for two modes unless the user should be told of the difference. */
function describe(mode: Mode): string {
  return mode.name === "polled" ? gistOf(`polled: ${mode.reason}`) : mode.name;
}

/** Undefined while a stream that could decide it is being opened. */
function modeOf({ members }: Family, streams: readonly SharedStream[]): Mode | undefined {
  for (const { db, state } of streams) {
    if (state.name === "opening") continue;
    const reasons = entriesOn(db, members).map((entry) =>
      state.name === "open" ? state.latest.stream.polled.get(entry) : state.reasonFor(entry),
    );
    const reason = reasons.find((found) => found !== undefined);
    if (reason !== undefined || state.name === "unavailable") return { name: "polled", reason };
  }
  return streams.every(({ state }) => state.name === "open") ? { name: "streamed" } : undefined;
}
