const UNITS = ["", "K", "M", "G", "T"];

/** The bytes in a size such as `512MB`, `1.5G` or `256Mi`. Every spelling counts in powers of 1,024. */
export function parseSize(text: string): number | undefined {
  const [, amount, unit = ""] = /^(\d*\.?\d+) ?(?:([KMGT])i?)?B?$/i.exec(text) ?? [];
  return amount === undefined ? undefined : Number(amount) * 1024 ** UNITS.indexOf(unit.toUpperCase());
}
