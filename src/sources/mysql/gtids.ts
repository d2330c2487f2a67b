/**
 * Sets of transactions, as the two servers write them:
 *
 * - MySQL lists ranges for each server, and from 8.3 for each tag: `3e11fa47-…:1-5:7:tag:1-2,…`.
 *   See https://dev.mysql.com/doc/refman/8.4/en/replication-gtids-concepts.html
 * - MariaDB gives the last transaction of each domain, as domain, server and number: `0-1-100,1-2-7`.
 *   See https://mariadb.com/kb/en/gtid/
 */
export type Gtids = readonly GtidRange[];

interface GtidRange {
  /** A server's UUID, with its tag if it has one, or a MariaDB domain. */
  readonly origin: string;
  readonly first: bigint;
  readonly last: bigint;
}

export function parseGtids(text: unknown): Gtids {
  return String(text ?? "")
    .split(",")
    .flatMap((part) => rangesOf(part.trim()));
}

function rangesOf(part: string): GtidRange[] {
  const [, domain, number] = /^(\d+)-\d+-(\d+)$/.exec(part) ?? [];
  if (domain !== undefined && number !== undefined) return [{ origin: domain, first: 0n, last: BigInt(number) }];

  const [uuid = "", ...items] = part.split(":");
  const ranges: GtidRange[] = [];
  let origin = uuid;
  for (const item of items) {
    const [, first, last] = /^(\d+)(?:-(\d+))?$/.exec(item) ?? [];
    if (first === undefined) origin = `${uuid}:${item}`;
    else ranges.push({ origin, first: BigInt(first), last: BigInt(last ?? first) });
  }
  return ranges;
}

/** The servers join ranges that touch, so a range that is included lies within a single one. */
export function includesGtids(later: Gtids, earlier: Gtids): boolean {
  return earlier.every((wanted) =>
    later.some(({ origin, first, last }) => origin === wanted.origin && first <= wanted.first && last >= wanted.last),
  );
}

export function withoutServer(gtids: Gtids, uuid: string): Gtids {
  return gtids.filter(({ origin }) => origin.split(":")[0] !== uuid);
}
