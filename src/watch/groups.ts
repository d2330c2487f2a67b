import type { Database, Entry } from "../config/config.js";

export function databasesOf(entries: readonly Entry[]): Database[] {
  return [...new Set(entries.flatMap(({ source }) => (source.kind === "csv" ? [] : source.dbs)))];
}

/** Puts together the families that share a database, directly or through others. Groups never wait for each other. */
export function groupsOf<T extends { readonly family: readonly Entry[] }>(items: readonly T[]): T[][] {
  let groups: T[][] = [];
  for (const item of items) {
    const dbs = databasesOf(item.family);
    const shares = (group: readonly T[]): boolean =>
      group.some(({ family }) => databasesOf(family).some((db) => dbs.includes(db)));
    groups = [...groups.filter((group) => !shares(group)), [...groups.filter(shares).flat(), item]];
  }
  return groups;
}

/** Why a family can never be streamed, whatever its databases allow. */
export function whyNotStreamed(family: readonly Entry[]): string | undefined {
  const kind = family.map(({ source }) => source.kind).find((found) => found !== "postgres");
  return (
    kind && `only PostgreSQL is streamed, and this reads ${{ csv: "a file", mysql: "MySQL", mongodb: "MongoDB" }[kind]}`
  );
}
