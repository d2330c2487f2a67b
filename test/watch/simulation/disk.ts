import { vi } from "vitest";

/** Row files live in memory here, since real ones would finish in an order that no seed decides. */
const disk = vi.hoisted(() => {
  const files = new Map<string, Buffer>();
  const read = (path: string) => {
    if (!files.has(path)) throw new Error(`${path} was read after it had been deleted`);
    return files.get(path);
  };
  return {
    files,
    read,
    isOurs: (path: unknown) => String(path).startsWith("/simulated/"),
    delay: async (_path: string) => {},
  };
});

/** Short, so that even a small set is read in several parts. */
const CHUNK_BYTES = 80;

vi.mock("../../../src/diff/row-file.js", () => ({
  *readChunks(path: string, start: number) {
    const bytes = disk.read(path);
    for (let at = start; at < bytes.length; at += CHUNK_BYTES) yield bytes.subarray(at, at + CHUNK_BYTES);
  },
  appendBytes(path: string, bytes: Uint8Array) {
    disk.files.set(path, Buffer.concat([disk.files.get(path) ?? Buffer.alloc(0), bytes]));
    return disk.delay(path);
  },
}));

vi.mock("node:fs", async (original) => {
  const real = await original<typeof import("node:fs")>();
  return {
    ...real,
    readFileSync: (path, encoding) =>
      disk.isOurs(path) ? disk.read(path).toString(encoding) : real.readFileSync(path, encoding),
  };
});

vi.mock("node:fs/promises", async (original) => {
  const real = await original<typeof import("node:fs/promises")>();
  return {
    ...real,
    readdir: async (path, options) =>
      disk.isOurs(path)
        ? [...disk.files.keys()]
            .filter((file) => file.startsWith(`${path}/`))
            .map((file) => file.slice(path.length + 1))
        : real.readdir(path, options),
    unlink: async (path) => (disk.isOurs(path) ? void disk.files.delete(path) : real.unlink(path)),
  };
});

/** Empties the disk. `delay` is awaited after each write. */
export function newDisk(delay: (path: string) => Promise<void>) {
  disk.files.clear();
  disk.delay = delay;
  return disk.files;
}
