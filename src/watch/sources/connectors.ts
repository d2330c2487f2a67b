import type { Entry, Source } from "../../config/config.js";
import type { Connector } from "./contract.js";

type Connectors = Readonly<Record<Source["kind"], Connector>>;

const KINDS: Readonly<Record<Source["kind"], { readonly name: string; load(): Promise<Connector> }>> = {
  postgres: { name: "PostgreSQL", load: async () => (await import("./postgres/index.js")).connector },
  mysql: { name: "MySQL", load: async () => (await import("./mysql/index.js")).connector },
  mongodb: { name: "MongoDB", load: async () => ({}) },
  csv: { name: "a file", load: async () => ({}) },
};

/** The connector of each kind of source. Only the drivers that these entries need are loaded. */
export async function loadConnectors(entries: readonly Entry[]): Promise<Connectors> {
  const connectors: Record<Source["kind"], Connector> = { postgres: {}, mysql: {}, mongodb: {}, csv: {} };
  for (const kind of new Set(entries.map(({ source }) => source.kind))) connectors[kind] = await KINDS[kind].load();
  return connectors;
}

/** Why a family can never be streamed, whatever its databases allow. */
export function whyNeverStreamed(members: readonly Entry[], connectors: Connectors): string | undefined {
  const kind = members.map(({ source }) => source.kind).find((each) => connectors[each].openStream === undefined);
  return kind && `only PostgreSQL is streamed, and this reads ${KINDS[kind].name}`;
}
