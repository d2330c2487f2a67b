import { constants, PerformanceObserver } from "node:perf_hooks";
import { getHeapSpaceStatistics, getHeapStatistics } from "node:v8";

/** V8 collects again halfway to its limit, so one collection falls between this share and the limit. */
const FULL = 0.8;

/** Tells when the heap is nearly full, since running out cannot be caught. Garbage does not count. */
export class HeapWatch {
  isFull = false;
  readonly #observer = new PerformanceObserver((list) => {
    const kinds = list.getEntries().map((entry) => Reflect.get(entry, "detail")?.kind);
    if (kinds.includes(constants.NODE_PERFORMANCE_GC_MAJOR)) this.isFull = oldShare() > FULL;
  });

  constructor() {
    this.#observer.observe({ type: "gc" });
  }

  stop(): void {
    this.#observer.disconnect();
  }
}

/** The heap's limit includes the young generation: the new space, and half as much again for large objects. */
function oldShare(): number {
  const { used_heap_size: used, heap_size_limit: limit } = getHeapStatistics();
  const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === "new_space");
  return (used - (young?.space_used_size ?? 0)) / (limit - 1.5 * (young?.space_size ?? 0));
}
