import { stat } from "node:fs/promises";
import type { Database, Entry } from "../config/config.js";
import { FactsyncError } from "../facts/errors.js";
import type { Run } from "../run/run.js";
import type { Activity } from "./postgres/activity.js";

/** A file that has been written this recently may be only partly written. */
const SETTLE_MS = 1000;
const MOST_SETTLES = 30;

/** Undefined where there is no telling, and an error where the sources must not be read. */
export type Mark = string | undefined | Error;

/** Tells when a read would be in vain. Two marks are equal only if the rows cannot have changed between them. */
export class Marks {
  readonly #activities = new Map<Database, Promise<Activity>>();

  constructor(private readonly run: Run) {}

  async of(entries: readonly Entry[]): Promise<Mark> {
    const marks = await Promise.all(
      entries.flatMap((entry) => {
        const { source } = entry;
        if (source.kind === "csv") return [];
        return source.kind === "postgres"
          ? source.dbs.map(async (db) => (await this.#activityOf(db)).mark(entry))
          : undefined;
      }),
    );
    const files = await this.#ofFiles(entries.flatMap(({ source }) => (source.kind === "csv" ? source.path : [])));
    if (files instanceof Error) return files;
    return [...marks, ...files].includes(undefined) ? undefined : [...marks, ...files].join("\n");
  }

  async close(): Promise<void> {
    for (const activity of this.#activities.values()) await (await activity).close();
  }

  /** Waits until all stand still at once. A file's first half would read as a whole file, and remove the second. */
  async #ofFiles(paths: readonly string[]): Promise<(string | undefined)[] | Error> {
    let earlier: (string | undefined)[] = [];
    for (let settles = 0; ; settles++) {
      const files = await Promise.all(paths.map((path) => stat(path).catch(() => undefined)));
      const marks = files.map((file) =>
        file?.isFile() ? [file.dev, file.ino, file.size, file.mtimeMs, file.ctimeMs].join(" ") : undefined,
      );
      const restless = paths.find(
        (_, i) => marks[i] !== earlier[i] && Date.now() - (files[i]?.mtimeMs ?? 0) <= SETTLE_MS,
      );
      if (restless === undefined) return marks;
      if (settles === MOST_SETTLES) {
        return new FactsyncError(`${restless}: the file keeps changing, and is not read until it stands still`);
      }
      earlier = marks;
      await this.run.clock.sleep(SETTLE_MS, this.run.signal);
    }
  }

  #activityOf(db: Database): Promise<Activity> {
    const activity =
      this.#activities.get(db) ??
      import("./postgres/activity.js").then(({ Activity }) => new Activity(db, this.run.signal));
    this.#activities.set(db, activity);
    return activity;
  }
}
