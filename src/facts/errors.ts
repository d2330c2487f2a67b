/** A failure that the user can act on. Its message is complete, and is shown without a stack trace. */
export class FactsyncError extends Error {
  constructor(message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
  }
}

/**
 * The message of anything thrown. One that is not ours may quote data, and is kept to one line. Node reports a refused
 * dual-stack connection as an AggregateError without a message.
 */
export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && error.message === "") return error.errors.map(messageOf).join("; ");
  if (error instanceof FactsyncError) return error.message;
  return onOneLine(error instanceof Error ? error.message : String(error));
}

/** Somebody else's words with their line breaks spelled out, so that they cannot start a log line. */
export function onOneLine(text: string): string {
  return text.trimEnd().replaceAll("\n", "\\n");
}

/** The `code` that Node and most drivers put on their errors. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}
