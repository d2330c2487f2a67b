import { stat } from "node:fs/promises";
import { FactsyncError } from "../../facts/errors.js";
import type { Run } from "../../run/run.js";

/** A file that has been written this recently may be only partly written. */
const SETTLE_MS = 1000;
const MOST_SETTLES = 30;

/**
 * A version of each file, or undefined for one that is missing or is no regular file. It waits until all of them stand
 * still at once: a file's first half would read as a whole file, and remove the second. Throws if they never do.
 */
export async function settledVersionsOf(
  paths: readonly string[],
  { clock, signal }: Pick<Run, "clock" | "signal">,
): Promise<(string | undefined)[]> {
  let earlier: (string | undefined)[] = [];
  for (let settles = 0; ; settles++) {
    const files = await Promise.all(paths.map((path) => stat(path).catch(() => undefined)));
    const versions = files.map((file) =>
      file?.isFile() ? [file.dev, file.ino, file.size, file.mtimeMs, file.ctimeMs].join(" ") : undefined,
    );
    const isRecent = (i: number): boolean => clock.unixMs() - (files[i]?.mtimeMs ?? 0) <= SETTLE_MS;
    const changing = paths.find((_, i) => versions[i] !== earlier[i] && isRecent(i));
    if (changing === undefined) return versions;
    if (settles === MOST_SETTLES) {
      throw new FactsyncError(`${changing}: the file keeps changing, and is not read until it stands still`);
    }
    earlier = versions;
    await clock.sleep(SETTLE_MS, signal);
  }
}
