import { appendFileSync, createReadStream, readFileSync } from "node:fs";
import { appendFile } from "node:fs/promises";

/**
 * Up to this many bytes are read and written synchronously. Each asynchronous call is several trips to another thread,
 * which take far longer than such a file does, and a watcher makes them for every revocation.
 */
const SMALL_BYTES = 16 << 10;

export async function appendBytes(path: string, bytes: Uint8Array): Promise<void> {
  if (bytes.length <= SMALL_BYTES) appendFileSync(path, bytes);
  else await appendFile(path, bytes);
}

/** A file's bytes from `start` on. The caller knows that the file has at most `mostBytes`. */
export function readChunks(
  path: string,
  start: number,
  mostBytes: number,
): Iterable<Uint8Array> | AsyncIterable<Uint8Array> {
  return mostBytes <= SMALL_BYTES ? [readFileSync(path).subarray(start)] : createReadStream(path, { start });
}
