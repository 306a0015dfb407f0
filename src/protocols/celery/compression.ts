// The compressions of kombu that Node can undo.
import * as zlib from "node:zlib";

type Expand = (bytes: Buffer, options: { maxOutputLength: number }) => Buffer;

/** A few bytes can stand for more than a process can hold. */
const MOST_BYTES = 256 * 1024 * 1024;

/** By kombu's names. What it calls gzip is zlib's format. Node has zstd from 22.15 on. */
const METHODS = new Map<unknown, Expand | undefined>([
  ["application/x-gzip", zlib.unzipSync],
  ["application/x-brotli", zlib.brotliDecompressSync],
  ["application/zstd", (zlib as { zstdDecompressSync?: Expand }).zstdDecompressSync],
]);

/** Undefined if Node lacks the method. Throws if the bytes are damaged. */
export function decompress(bytes: Buffer, method: unknown): Buffer | undefined {
  return METHODS.get(method)?.(bytes, { maxOutputLength: MOST_BYTES });
}
