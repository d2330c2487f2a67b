/** Pauses between tries. Each is twice as long as the last, up to a limit. */
export interface Backoff {
  readonly firstMs: number;
  readonly longestMs: number;
}

/** How long to pause after this many failures in a row. There is no pause before the first failure. */
export function backoffMs({ firstMs, longestMs }: Backoff, failures: number): number {
  return failures < 1 ? 0 : Math.min(firstMs * 2 ** (failures - 1), longestMs);
}
