export type Labels = Readonly<Record<string, string>>;
export type Sample = readonly [value: number, labels?: Labels];

/** The labels that factsync's series have of their own. */
export const OWN_LABELS: readonly string[] = ["fact_type", "op", "outcome", "shard"];

export function shardLabel(shard: { readonly index: number; readonly count: number } | undefined): Labels {
  return shard === undefined ? {} : { shard: `${shard.index}/${shard.count}` };
}

/** A writer of metrics in Prometheus's text format, with these labels on every series. */
export function metricsWith(
  common: Labels,
  type: "gauge" | "counter",
): (name: string, help: string, samples: readonly Sample[]) => string {
  return (name, help, samples) => {
    if (samples.length === 0) return "";
    const lines = samples.map(
      ([value, labels]) => `factsync_${name}${printLabels({ ...common, ...labels })} ${value}\n`,
    );
    return `# HELP factsync_${name} ${help}\n# TYPE factsync_${name} ${type}\n${lines.join("")}`;
  };
}

function printLabels(labels: Labels): string {
  const escaped = (value: string): string => value.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n");
  const pairs = Object.entries(labels).map(([name, value]) => `${name}="${escaped(value)}"`);
  return pairs.length === 0 ? "" : `{${pairs.join(",")}}`;
}
