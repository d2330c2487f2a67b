import { FactsyncError } from "../facts/errors.js";

/** One value has no spelling as an id. The rows around it are sound, unlike those of a broken file or query. */
export class BadValue extends FactsyncError {}

/**
 * What a driver calls for a row that holds a bad value. If the request skips such rows, it gives the line of row text to
 * yield in that row's place. Otherwise it throws, and the read fails.
 */
export type OnBadRow = (problem: string) => string;

/** The driver found that rows which it had already yielded were bad. The same snapshot is to be asked for them all again. */
export class ReadAgain extends FactsyncError {}
