import { Engine } from "../diff/engine.js";
import type { RowSet } from "../diff/row-set.js";
import { RowTable } from "../diff/row-table.js";
import type { Workspace } from "../diff/workspace.js";
import { type FactPattern, type FactType, overlaps } from "../facts/fact.js";
import { factOf } from "../facts/rows.js";
import type { FactProvider, Receiver } from "../polar/index.js";

/** What one fact takes in the evaluator's indexes. */
const BYTES_PER_FACT = 400;

export interface TypedRows {
  readonly factType: FactType;
  readonly rows: RowSet;
}

/** What reading facts from row files needs. DuckDB starts only if some file is too large to load. */
export class Disk {
  /** About as many as fit in the memory limit. */
  readonly maxFacts: number;
  #engine: Engine | undefined;

  private constructor(
    readonly workspace: Workspace,
    private readonly memory: number,
    readonly signal: AbortSignal,
  ) {
    this.maxFacts = memory / BYTES_PER_FACT;
  }

  static async with<T>(
    workspace: Workspace,
    memory: number,
    signal: AbortSignal,
    use: (disk: Disk) => Promise<T>,
  ): Promise<T> {
    const disk = new Disk(workspace, memory, signal);
    try {
      return await use(disk);
    } finally {
      await disk.#engine?.close();
    }
  }

  readonly engine = (): Engine => {
    this.#engine ??= new Engine(this.workspace, this.memory, this.signal);
    return this.#engine;
  };
}

/** The facts of some row files, and no others. Their fact types may overlap. */
export class RowFacts implements FactProvider {
  readonly #tables = new Map<string, RowTable[]>();

  constructor(
    private readonly disk: Disk,
    parts: readonly TypedRows[],
  ) {
    for (const { factType, rows } of parts.filter(({ rows }) => rows.rows > 0)) {
      const table = new RowTable(factType, rows, disk.engine);
      if (!this.#tables.get(factType.predicate)?.push(table)) this.#tables.set(factType.predicate, [table]);
    }
  }

  supplies(predicate: string): boolean {
    return this.#tables.has(predicate);
  }

  async fetch(lookups: readonly FactPattern[], into: Receiver): Promise<void> {
    for (const predicate of new Set(lookups.map((lookup) => lookup.predicate))) {
      const tables = this.#tables.get(predicate) ?? [];
      for (const table of tables) {
        const { factType, rows } = table;
        const own = lookups.filter((lookup) => overlaps(lookup, factType));
        if (own.length === 0) continue;
        const fits = into.size + rows.rows <= this.disk.maxFacts / 2;
        if (!fits || !table.isWorthLoading(own.length)) {
          await this.#add(factType, table.select(own, { maySort: !fits }), into);
          continue;
        }
        await this.#add(factType, table.load(), into);
        for (const other of tables.filter((each) => each !== table && overlaps(each.factType, factType))) {
          await this.#add(other.factType, other.select([factType], { maySort: false }), into);
        }
        into.complete(factType);
      }
    }
  }

  async #add(factType: FactType, batches: AsyncIterable<string[]>, into: Receiver): Promise<void> {
    for await (const rows of batches) {
      this.disk.signal.throwIfAborted();
      into.add(rows.map((row) => factOf(factType, row)));
    }
  }
}
