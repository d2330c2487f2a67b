import type { Config } from "../config/config.js";
import type { Change } from "../facts/fact.js";
import { changeAsText, statusLine, watchingLines } from "../report/watch.js";
import type { SyncOptions } from "../run/options.js";
import type { WatchOptions, WatchStatus } from "../watch/options.js";
import { watch } from "../watch/watch.js";
import { changeLines } from "../write/change-file.js";
import { EXIT } from "./exit.js";
import { liveLine } from "./progress.js";
import type { WriteFlags } from "./run-options.js";
import { stopOf, untilSignalled } from "./signals.js";
import { storeLocation } from "./store-option.js";
import { syncOptionsIn } from "./sync-options.js";
import { type Label, paintFor, print, say } from "./terminal.js";

export interface WatchFlags extends WriteFlags, SyncOptions {
  readonly interval?: number;
  readonly fullEvery?: number;
  readonly listen?: WatchOptions["listen"];
}

/** Runs a watcher in front of the user: changes on stdout, and on stderr what happens to it. */
export async function presentWatch(config: Config, flags: WatchFlags): Promise<number> {
  const { performUpdates = false, journal, maxRate, memoryLimit, tempDir, listen } = flags;
  const store = storeLocation(flags.store);
  if (journal !== undefined && !performUpdates) say("--journal records nothing without --perform-updates", "warning");

  const live = await liveLine();
  let shown = "";
  /** Other output goes above the status line. */
  const above = <T>(write: () => T): T => {
    live?.clear();
    const result = write();
    if (shown !== "") live?.(shown);
    return result;
  };
  const log =
    (label?: Label) =>
    (message: string): void =>
      above(() => say(message, label));
  let hasAnnounced = false;
  const announce = (status: WatchStatus): void => {
    hasAnnounced = true;
    for (const line of watchingLines(status, performUpdates)) log()(line);
  };
  const paint = paintFor(process.stdout);
  const render = (changes: readonly Change[]): string =>
    process.stdout.isTTY ? changes.map((change) => `${changeAsText(change, paint)}\n`).join("") : changeLines(changes);

  return untilSignalled(async (signal) => {
    await watch({
      ...{ config, store, performUpdates, journal, maxRate, memoryLimit, tempDir, listen, signal },
      ...{ ...syncOptionsIn(flags), intervalSeconds: flags.interval, fullEverySeconds: flags.fullEvery },
      onChanges: (changes) => above(() => print(render(changes))),
      onReady: announce,
      onStatus(status) {
        // A watcher that only stands by has started too. It says so again once it has taken over.
        if (!hasAnnounced && status.isReady) announce(status);
        if (live === undefined) return;
        shown = statusLine(status, Date.now(), paintFor(process.stderr));
        live(shown);
      },
      onWarning: log("warning"),
      onError: log("error"),
      onNotice: log(),
    }).finally(() => live?.clear());
    const stopped = stopOf(signal);
    say(`Ended: ${stopped?.message}.`);
    return stopped?.exitCode ?? EXIT.error;
  });
}
