import type { Database, Entry } from "../config/config.js";
import { asOutcome } from "../plan/look.js";
import type { ReadOutcome, ReadRequest, ReadSources } from "../sources/source.js";
import { databasesOf } from "./groups.js";
import type { Stream } from "./postgres/stream.js";

/** Reads these entries whole, each in the current snapshot of its databases' streams. */
export function readFromStreams(streams: ReadonlyMap<Database, Stream>, entries: readonly Entry[]): ReadSources {
  async function read<Kept>({ source, keep }: ReadRequest<Kept>): Promise<ReadOutcome<Kept>> {
    const entry = entries.find((each) => each.source === source);
    if (entry === undefined) throw new RangeError("the source is not streamed");
    const reads = databasesOf([entry]).map((db) => {
      const stream = streams.get(db);
      if (stream === undefined) throw new RangeError(`db ${db.name} is not streamed`);
      return stream.read(entry, (rows) => keep(rows, `db ${db.name}`));
    });
    await Promise.allSettled(reads);
    const parts = await Promise.all(reads).catch(asOutcome);
    return parts instanceof Error ? { error: parts, notes: [] } : { parts, warnings: [], notes: [] };
  }
  return (requests) => Promise.all(requests.map(read));
}
