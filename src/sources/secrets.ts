import { inspect } from "node:util";
import { parseConnectionString, SECRET_SETTING } from "./connection-string.js";

/** A shorter secret is hidden only where it stands alone; inside other words it would shred the message. */
const DISTINCTIVE_LENGTH = 6;

/** The passwords that go with a connection string, for keeping them out of what drivers and servers say. */
export class Secrets {
  readonly #pattern: RegExp | undefined;

  constructor(connectionString: string, others: readonly string[] = []) {
    const { PGPASSWORD = "", MYSQL_PWD = "" } = process.env;
    const secrets = [...secretsIn(connectionString), ...others, PGPASSWORD, MYSQL_PWD].filter(Boolean);
    const patterns = secrets.sort((a, b) => b.length - a.length).map(patternOf);
    this.#pattern = patterns.length === 0 ? undefined : new RegExp(patterns.join("|"), "giu");
  }

  hide(text: string): string {
    return this.#pattern ? text.replace(this.#pattern, "***") : text;
  }

  /** Whether logging this value would show one. */
  appearIn(value: unknown): boolean {
    const text = inspect(value, { depth: 8, maxStringLength: null });
    return this.hide(text) !== text;
  }
}

function secretsIn(connectionString: string): string[] {
  try {
    const settings = [...parseConnectionString(connectionString)];
    return settings.filter(([name]) => SECRET_SETTING.test(name)).map(([, value]) => value);
  } catch {
    // Each kind parses the string before its driver sees it, so a malformed one is refused without being quoted.
    return [];
  }
}

/** Matches the secret with any of its characters percent-encoded. */
function patternOf(secret: string): string {
  const spellings = [...secret].map((character) => {
    const encoded = Buffer.from(character).toString("hex").replace(/../g, "%$&");
    return `(?:${encoded}|\\u{${character.codePointAt(0)?.toString(16)}})`;
  });
  return secret.length < DISTINCTIVE_LENGTH ? `(?<![a-z\\d])${spellings.join("")}(?![a-z\\d])` : spellings.join("");
}
