// Decompresses the formats of kombu, Celery's messaging library, that Node supports.
import * as zlib from "node:zlib";

type Expand = (bytes: Buffer, options: { maxOutputLength: number }) => Buffer;

/** Limits the output, since a small input can expand to more than the process has memory for. */
const MOST_BYTES = 256 * 1024 * 1024;

/** Keyed by kombu's names. What kombu calls gzip is really the zlib format. Node has zstd from 22.15 on. */
const METHODS = new Map<unknown, Expand | undefined>([
  ["application/x-gzip", zlib.unzipSync],
  ["application/x-brotli", zlib.brotliDecompressSync],
  ["application/zstd", (zlib as { zstdDecompressSync?: Expand }).zstdDecompressSync],
]);

/** Undefined if Node lacks the method. Throws if the bytes are damaged. */
export function decompress(bytes: Buffer, method: unknown): Buffer | undefined {
  return METHODS.get(method)?.(bytes, { maxOutputLength: MOST_BYTES });
}
