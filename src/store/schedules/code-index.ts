// Walks the ordered index of codes. It has every code that is scheduled or has an open run, in the order of their bytes.
import { within } from "../../base/errors.js";
import { chunks, collect } from "../../base/lists.js";
import { checkText } from "../../base/values.js";
import { shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import type { Store } from "../store.js";
import { inspectInOrder, type StoredCode } from "./catalog.js";
import pageByCodeLua from "./page-by-code.lua.js";

const BY_CODE = shardScript(pageByCodeLua, {
  prefix: "text",
  after: "text?",
  most: "number",
  among: "text",
}).returning<[codes: string[], last: string | null]>();
const MOST_PER_SHARD = 2000;

export interface CodeQuery {
  readonly prefix: string;
  readonly after?: string | undefined;
  /**
   * - `live`: it has a further occurrence or an open run.
   * - `scheduled`: it has a further occurrence, and has not been set aside. This also holds for the next two.
   * - `never due`: it is paused, or only waits for a run to end.
   * - `failing`: a run of it has failed, and none has succeeded since.
   */
  readonly among: "live" | "scheduled" | "never due" | "failing";
  /** How many codes the first stretch should have. Later stretches are longer. */
  readonly wanted: number;
}

/** The order of Redis's sorted sets, which is that of the characters' code points. */
export function compareCodes(one: string, other: string): number {
  if (/[\ud800-\uffff]/.test(one + other)) return Buffer.compare(Buffer.from(one), Buffer.from(other));
  return one < other ? -1 : Number(one > other);
}

/**
 * Yields the codes of all shards in order, a stretch at a time. A stretch may be empty. `reached` is where the next one
 * begins, and is undefined for the last.
 */
export async function* walkCodes(
  shards: readonly Shard[],
  { prefix, after, among, wanted }: CodeQuery,
): AsyncGenerator<{ codes: string[]; reached: string | undefined }> {
  // Redis would be sent U+FFFD for half of a surrogate pair, and find other codes.
  within("prefix", () => checkText(prefix));
  let reached = after !== undefined && compareCodes(after, prefix) >= 0 ? after : undefined;
  for (let count = wanted; ; count *= 4) {
    const most = Math.min(MOST_PER_SHARD, Math.ceil(count / shards.length) + 10);
    const args = { prefix, after: reached, most, among };
    const replies = await Promise.all(shards.map((shard) => shard.run(BY_CODE, args, "code index")));
    // Beyond the point at which any shard has stopped, the order is not known yet.
    const [end] = replies.flatMap(([, last]) => last ?? []).sort(compareCodes);
    const codes = replies.flatMap(([some]) => some);
    const isMerged = shards.length > 1;
    reached = end;
    yield {
      codes: isMerged
        ? codes.filter((code) => end === undefined || compareCodes(code, end) <= 0).sort(compareCodes)
        : codes,
      reached,
    };
    if (end === undefined) return;
  }
}

/** The schedules that have a further occurrence, in the order of their codes. */
export async function* listEntries(store: Store, prefix: string): AsyncGenerator<StoredCode> {
  for await (const { codes } of walkCodes(store.shards, { prefix, among: "scheduled", wanted: 250 })) {
    for (const part of chunks(codes, 250))
      for await (const entries of inspectInOrder(store, part, 0)) yield* entries.filter((entry) => entry.isScheduled);
  }
}

/** The codes that have a further occurrence or an open run, in order. */
export async function findCodes(shards: readonly Shard[], prefix: string): Promise<string[]> {
  const stretches = await collect(walkCodes(shards, { prefix, among: "live", wanted: 1000 }));
  return stretches.flatMap(({ codes }) => codes);
}
