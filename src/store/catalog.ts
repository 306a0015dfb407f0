// Reads schedules.

import { chunks } from "../base/lists.js";
import { primaryOf } from "../redis/dial.js";
import { readScore } from "./schedules/records.js";
import { Script } from "./script.js";
import type { Shard } from "./shard.js";

const INSPECT = new Script<
  [now: number, ...entries: [record: string | null, isScheduled: number, due: string | null, runs: string[]][]]
>("inspect");
const CODES_AT_A_TIME = 250;

/** What is stored under a code. */
export interface Entry {
  readonly code: string;
  /** The schedule's record, or the one that it left when it ended or was cancelled. */
  readonly record: string | undefined;
  readonly isScheduled: boolean;
  readonly due: number | undefined;
  /** Newest first. */
  readonly runIds: string[];
}

/** Cuts a reply such as that of HGETALL into pairs. */
export function pairs(flat: readonly string[]): [string, string][] {
  return [...chunks(flat, 2)] as [string, string][];
}

/** For as many of the codes as fit in one reply, and at least for the first. */
async function inspectSome(shard: Shard, codes: readonly string[], mostRuns: number): Promise<Entry[]> {
  const [now, ...replies] = await shard.run(INSPECT, [mostRuns, ...codes]);
  shard.clock.observe(now);
  return replies.map(([record, isScheduled, due, runs], index) => ({
    code: codes[index] as string,
    record: record ?? undefined,
    isScheduled: isScheduled === 1,
    due: readScore(due),
    runIds: pairs(runs)
      .sort(([id, start], [otherId, otherStart]) => Number(otherStart) - Number(start) || (id < otherId ? 1 : -1))
      .slice(0, mostRuns)
      .map(([id]) => id),
  }));
}

/** In pages of bounded size, in the order of the codes. */
export async function* inspectPages(shard: Shard, codes: readonly string[], mostRuns: number): AsyncGenerator<Entry[]> {
  for (let done = 0; done < codes.length; ) {
    const page = await inspectSome(shard, codes.slice(done, done + CODES_AT_A_TIME), mostRuns);
    done += page.length;
    yield page;
  }
}

export async function inspect(shard: Shard, codes: readonly string[], mostRuns: number): Promise<Entry[]> {
  const entries: Entry[] = [];
  for await (const page of inspectPages(shard, codes, mostRuns)) entries.push(...page);
  return entries;
}

/** As `inspectPages`, for codes of any shards. */
export async function* inspectInOrder(
  store: { shardOf(code: string): Shard; checkShards(): Promise<void> },
  codes: readonly string[],
  mostRuns: number,
): AsyncGenerator<Entry[]> {
  await store.checkShards();
  const read = new Map<string, Entry>();
  for (let done = 0; done < codes.length; ) {
    const shard = store.shardOf(codes[done] as string);
    const own = codes.slice(done, done + CODES_AT_A_TIME).filter((code) => store.shardOf(code) === shard);
    for (const entry of await inspectSome(shard, own, mostRuns)) read.set(entry.code, entry);
    const page: Entry[] = [];
    for (let entry = read.get(codes[done] as string); entry; entry = read.get(codes[++done] as string)) {
      page.push(entry);
      read.delete(entry.code);
    }
    yield page;
  }
}

export function escapePattern(text: string): string {
  return text.replace(/[\\*?[\]]/g, "\\$&");
}

function startingWith(text: string): string {
  return `${escapePattern(text)}*`;
}

/** Pages of a hash's or a sorted set's entries whose names begin with `prefix`, each entry once, in no order. */
export async function* scan(
  shard: Shard,
  command: "hscan" | "zscan",
  key: string,
  prefix = "",
): AsyncGenerator<[string, string][]> {
  const pattern = startingWith(prefix);
  const seen = new Set<string>();
  let cursor = "0";
  do {
    const [next, flat] = await shard.connection.repeatable((redis) =>
      redis[command](key, cursor, "MATCH", pattern, "COUNT", 1000),
    );
    cursor = next;
    const page = pairs(flat).filter(([name]) => !seen.has(name) && seen.add(name));
    if (page.length > 0) yield page;
  } while (cursor !== "0");
}

export async function* listEntries(shard: Shard, prefix: string): AsyncGenerator<Entry> {
  for await (const page of scan(shard, "zscan", shard.keys.due, prefix)) {
    const codes = page.map(([code]) => code);
    for await (const entries of inspectPages(shard, codes, 0)) yield* entries.filter((entry) => entry.isScheduled);
  }
}

/** The codes that have a further occurrence or an unfinished run. In this order, so that none slips from one to the other. */
export async function findCodes(shard: Shard, prefix: string): Promise<string[]> {
  const { connection, keys } = shard;
  const codes = new Set<string>();
  // Not from the schedules themselves, whose records may be large. Each is in the due set, or has been set aside.
  for await (const page of scan(shard, "zscan", keys.due, prefix)) for (const [code] of page) codes.add(code);
  for await (const page of scan(shard, "hscan", keys.aside, `schedule:${prefix}`))
    for (const [name] of page) codes.add(name.slice("schedule:".length));
  let cursor = "0";
  do {
    const [next, found] = await connection.repeatable((redis) =>
      primaryOf(redis, keys.base).scan(cursor, "MATCH", startingWith(keys.open(prefix)), "COUNT", 2000),
    );
    for (const key of found) codes.add(key.slice(keys.open("").length));
    cursor = next;
  } while (cursor !== "0");
  return [...codes];
}
