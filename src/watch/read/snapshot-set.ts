import type { Database, Entry } from "../../config/config.js";
import { asOutcome } from "../../plan/look.js";
import type { ReadOutcome, ReadRequest, ReadSources } from "../../sources/source.js";
import type { StreamSnapshot } from "../sources/contract.js";
import { databasesOf } from "../sources/databases.js";
import type { Position } from "../state/position.js";
import type { SharedSnapshot } from "./shared-stream.js";

/** One streamed snapshot of each of a family's databases. It keeps them open until it is released. */
export class SnapshotSet {
  readonly position: Position;

  constructor(private readonly shared: ReadonlyMap<Database, SharedSnapshot>) {
    const all = [...shared.values()];
    for (const snapshot of all) snapshot.retain();
    this.position = {
      begun: Math.min(...all.map(({ moment }) => moment.begun)),
      ended: Math.max(...all.map(({ moment }) => moment.ended)),
      snapshots: new Map([...shared].map(([db, { moment }]) => [db, moment])),
      unixMs: Math.min(...all.map(({ unixMs }) => unixMs)),
    };
  }

  /** Whether one of its streams has ended, so that it is of no more use. */
  get isBroken(): boolean {
    return [...this.shared.values()].some(({ stream }) => stream.ended.aborted);
  }

  /** The same snapshots, to be released separately. */
  copy(): SnapshotSet {
    return new SnapshotSet(this.shared);
  }

  release(): void {
    for (const snapshot of this.shared.values()) snapshot.release();
  }

  of(db: Database): StreamSnapshot {
    const shared = this.shared.get(db);
    if (shared === undefined) throw new RangeError(`db ${db.name} is not streamed`);
    return shared.snapshot;
  }

  /** Reads these entries whole, in these snapshots. */
  reader(entries: readonly Entry[]): ReadSources {
    const read = async <Kept>({ source, keep }: ReadRequest<Kept>): Promise<ReadOutcome<Kept>> => {
      const entry = entries.find((each) => each.source === source);
      if (entry === undefined) throw new RangeError("the source is not streamed");
      const reads = databasesOf([entry]).map((db) => this.of(db).read(entry, (rows) => keep(rows, `db ${db.name}`)));
      const parts = await allEnded(reads).catch(asOutcome);
      return parts instanceof Error ? { error: parts, notes: [] } : { parts, warnings: [], notes: [] };
    };
    return (requests) => allEnded(requests.map(read));
  }
}

/** As `Promise.all`, but it waits for the others after one has failed: none may be running once a snapshot is released. */
export async function allEnded<T>(promises: readonly Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(promises);
  return Promise.all(promises);
}
