import { createHash, randomBytes } from "node:crypto";
import { Environment } from "./environment.js";

const MAX_TEST_ENVIRONMENTS = 256;
/** In all test environments together, about 400 MB. */
const MAX_TEST_FACTS = 1_000_000;

/** The environments by key. Keys are compared by their digests, so the time taken tells nothing of one. */
export class Environments {
  readonly #mainDigest: string;
  /** The least recently used comes first. */
  readonly #tests = new Map<string, Environment>();

  constructor(
    readonly main: Environment,
    key: string,
  ) {
    this.#mainDigest = digestOf(key);
  }

  find(key: string): Environment | undefined {
    const digest = digestOf(key);
    if (digest === this.#mainDigest) return this.main;
    const environment = this.#tests.get(digest);
    if (environment !== undefined && this.#tests.delete(digest)) this.#tests.set(digest, environment);
    return environment;
  }

  /** Makes a test environment, empty or a copy of the main one, and returns its key. */
  add({ copy }: { readonly copy: boolean }): string {
    let facts = [...this.#tests.values()].reduce((sum, each) => sum + each.facts.size, copy ? this.main.facts.size : 0);
    for (const [digest, oldest] of this.#tests) {
      if (this.#tests.size < MAX_TEST_ENVIRONMENTS && facts <= MAX_TEST_FACTS) break;
      this.#tests.delete(digest);
      facts -= oldest.facts.size;
    }
    const key = `e_test_${randomBytes(24).toString("hex")}`;
    this.#tests.set(digestOf(key), copy ? this.main.copy() : new Environment());
    return key;
  }
}

function digestOf(key: string): string {
  return createHash("sha256").update(key).digest("hex");
}
