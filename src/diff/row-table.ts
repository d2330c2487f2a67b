import type { FactPattern, FactType } from "../facts/fact.js";
import { encodeCell } from "../facts/rows.js";
import { type Engine, scan } from "./engine.js";
import { type RowSet, RowWriter, readRows } from "./row-set.js";
import { SortedRows } from "./sorted-rows.js";

/** Measured, in microseconds. Only their ratios matter. */
const COST = { query: 10_000, scanRow: 0.3, sortRow: 2.5, loadRow: 5, scanKey: 10, seekKey: 40 };

/** The patterns that name values in the same cells, by those values. */
interface Probe {
  readonly cells: readonly number[];
  readonly keys: Set<string>;
}

/**
 * Finds the rows of one fact type that match some patterns. A batch of patterns costs one scan. Once the scans have cost
 * as much as sorting would, it sorts, so that a long run of small batches costs little each.
 */
export class RowTable {
  /** What reading has cost so far: in all, and by the cells that were asked by. */
  #spent = 0;
  readonly #spentBy = new Map<string, number>();
  readonly #sorted = new Map<string, SortedRows>();

  constructor(
    readonly factType: FactType,
    readonly rows: RowSet,
    private readonly engine: () => Engine,
  ) {}

  /** Whether holding every row in memory would cost less than the reads so far and one more for this many patterns. */
  isWorthLoading(patterns: number): boolean {
    return this.#spent + this.#scanCost + patterns * COST.scanKey >= this.rows.rows * COST.loadRow;
  }

  /** Every row. Whoever asks for some again has let go of them, so the reckoning starts afresh. */
  load(): AsyncGenerator<string[]> {
    this.#spent = 0;
    return readRows(this.rows);
  }

  /** In batches, and perhaps more than once. Each pattern must overlap the fact type. */
  async *select(patterns: readonly FactPattern[], { maySort }: { maySort: boolean }): AsyncGenerator<string[]> {
    const scanned: Probe[] = [];
    const probes = this.#probesOf(patterns);
    if (probes.has("")) return yield* readRows(this.rows);
    for (const [name, probe] of probes) {
      const spent = this.#spentBy.get(name) ?? 0;
      const isFew = probe.keys.size * COST.seekKey < this.#scanCost;
      if (maySort && isFew && !this.#sorted.has(name) && spent >= this.rows.rows * COST.sortRow) {
        this.#sorted.set(name, await SortedRows.of(this.engine(), this.rows, keyOf(probe)));
      }
      const sorted = isFew ? this.#sorted.get(name) : undefined;
      if (sorted) yield [...probe.keys].flatMap((key) => sorted.find(key));
      else scanned.push(probe);
      if (!sorted) this.#spentBy.set(name, spent + this.#scanCost);
    }
    if (scanned.length > 0) yield* this.#scan(scanned);
    this.#spent += patterns.length * COST.scanKey;
  }

  get #scanCost(): number {
    return COST.query + this.rows.rows * COST.scanRow;
  }

  async *#scan(probes: readonly Probe[]): AsyncGenerator<string[]> {
    const engine = this.engine();
    const temporary: string[] = [];
    const tests: string[] = [];
    for (const probe of probes) {
      const writer = new RowWriter(engine.workspace);
      await writer.write(`${[...probe.keys].join("\n")}\n`);
      const { files } = await writer.finish();
      temporary.push(...files);
      tests.push(`${keyOf(probe)} IN (SELECT line FROM ${scan(files)})`);
    }
    const found = await engine.write(`SELECT line FROM ${scan(this.rows.files)} WHERE ${tests.join(" OR ")}`);
    this.#spent += this.#scanCost;
    yield* readRows({ ...this.rows, files: [found] });
    await engine.discard([...temporary, found]);
  }

  #probesOf(patterns: readonly FactPattern[]): Map<string, Probe> {
    const variables = this.factType.args.flatMap(({ id }, i) => (id === null ? i : []));
    const probes = new Map<string, Probe>();
    for (const { args } of patterns) {
      const ids = variables.map((i) => args[i]?.id ?? null);
      const cells = ids.flatMap((id, cell) => (id === null ? [] : cell));
      const probe = probes.get(String(cells)) ?? { cells, keys: new Set() };
      probes.set(String(cells), probe);
      probe.keys.add(cells.map((cell) => encodeCell(ids[cell] ?? "")).join("\t"));
    }
    return probes;
  }
}

/** SQL for one cell of `line`, counted from 0. */
function cellOf(cell: number): string {
  return `split_part(line, '\t', ${cell + 1})`;
}

function keyOf({ cells }: Probe): string {
  return `(${cells.map(cellOf).join(" || '\t' || ")})`;
}
