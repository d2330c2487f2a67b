import { FactsyncError } from "../facts/errors.js";
import { didYouMean, nearest } from "../facts/suggest.js";
import { SECRET_SETTING } from "./connection-string.js";

/** The names under which some client or other chooses the server, the database, the schema, the user or encryption. */
const CHOOSING = [
  /ssl|tls|crypt|cert|unauthorized|schema|searchpath|namespace|socket(?!.*time)/,
  // Statements and parameters that start a session.
  /init(?:sql|command|statement)|serversettings/,
  // What a name ends in is what it sets: `initial_catalog` is a catalog, but `serverVersion` is no server.
  /(?:host|server|addr|instance|cluster|endpoint|sock|pipe|database|db|catalog|user|login|role)(?:s|name|id|url|ess|list)?$/,
  /^(?:ports?|auth|uid|dsn|datasource|verify|(?:root)?ca(?:file|path|bundle)?|(?:in|require)?secure(?:transport)?)$/,
];

/** Names are compared by this. */
export function letters(text: string): string {
  return text.toLowerCase().replace(/[-_]/g, "");
}

/** Whether a name that no table has may still choose what is read, going by its look or by what it nearly spells. */
export function mayChoose(spelling: string, names: readonly string[]): boolean {
  const name = letters(spelling);
  return CHOOSING.some((pattern) => pattern.test(name)) || nearest(name, names.map(letters)) !== undefined;
}

export function unsupported(spelling: string, names: readonly string[]): FactsyncError {
  const advice = didYouMean(spelling, names) || "; remove it if it does not";
  return new FactsyncError(
    `the connection string's ${spelling} is not supported, and may choose what is read or how it is protected${advice}`,
  );
}

/**
 * Throws if a value has run on into the next setting, which would then go unheard: after a second `?`, the space of a
 * folded line, an escaped `&`, or anything else that stands where `&` should.
 */
export function refuseSwallowed(spelling: string, value: string, isSetting: (name: string) => boolean): void {
  if (SECRET_SETTING.test(spelling)) return;
  // PostgreSQL's `options` is itself a list of settings, with spaces between them.
  const inner = spelling === "options" ? /[?;&]([\w-]+)=/g : /[^\w.-]([\w-]+)=/g;
  const swallowed = [...value.matchAll(inner)].map(([, name = ""]) => name).find(isSetting);
  if (swallowed === undefined) return;
  throw new FactsyncError(`in the connection string, ${swallowed} is part of ${spelling}; put & between them`);
}
