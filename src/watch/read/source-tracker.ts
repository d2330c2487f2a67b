import type { Entry } from "../../config/config.js";
import type { SourceRows, SourceSet } from "../../desired/read.js";
import { FactsyncError } from "../../facts/errors.js";
import type { Changes } from "../../plan/look.js";
import type { Run } from "../../run/run.js";
import type { Context } from "../context.js";
import type { Intake } from "../guard/intake.js";
import type { Family } from "../state/family.js";
import type { Position } from "../state/position.js";
import { desiredRowsOf, LastRead, type Reread } from "./last-read.js";

/** Turns each read of a family's sources, whole or not, into the changes since the read before. */
export class SourceTracker {
  readonly family: Family;
  #lastRead: LastRead | undefined;

  constructor(
    private readonly context: Context,
    readonly intake: Intake,
  ) {
    this.family = intake.family;
  }

  /** Undefined until the first whole read. */
  get lastRead(): LastRead | undefined {
    return this.#lastRead;
  }

  /**
   * Takes the changes that a stream has found, or none for sources that are known to be as they were. `reread`, if given,
   * reads the sources whole at the same position, in the background.
   */
  takeChanges(run: Run, changes: readonly Changes[], position: Position, reread?: Reread): Promise<void> {
    return this.intake.exclusively(async () => {
      await this.#lastRead?.note(run, changes);
      if (reread !== undefined) this.#lastRead?.replaceWith(reread);
      await this.intake.takeSourceChanges(run, changes, position);
    });
  }

  /** Throws if one of the family's sources could not be read. */
  async takeWholeRead(run: Run, all: SourceRows, position: Position): Promise<void> {
    const sources = sourcesOf(this.family, all);
    const rows = await desiredRowsOf(run, this.family, sources);
    const changes = (await this.#lastRead?.changesUntil(run, rows)) ?? [];
    await this.intake.exclusively(async () => {
      this.#lastRead = new LastRead(this.context, this.family, rows);
      this.intake.observe(sources);
      await this.intake.takeSourceChanges(run, changes, position);
    });
  }
}

/** The family's share of a read. Throws if any of it failed. */
export function sourcesOf({ members }: Family, all: SourceRows): Map<Entry, SourceSet> {
  const sources = new Map<Entry, SourceSet>();
  for (const entry of members) {
    const rows = all.get(entry);
    if (rows === undefined) throw new RangeError("a source was not read");
    if (rows instanceof Error) throw new FactsyncError(rows.message, { cause: rows });
    sources.set(entry, rows);
  }
  return sources;
}
