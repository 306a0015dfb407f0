// Reads schedules.

import { chunks } from "../base/lists.js";
import { primaryOf } from "./dial.js";
import { readScore } from "./records.js";
import { Script } from "./script.js";
import type { Shard } from "./shard.js";

const INSPECT = new Script<
  [now: number, ...entries: [record: string | null, isScheduled: number, due: string | null, runs: string[]][]]
>("inspect");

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

export async function inspect(shard: Shard, codes: readonly string[], mostRuns: number): Promise<Entry[]> {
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
    for (const part of chunks(page, 250)) {
      const entries = await inspect(
        shard,
        part.map(([code]) => code),
        0,
      );
      yield* entries.filter((entry) => entry.isScheduled);
    }
  }
}

/** The codes that have a further occurrence or an unfinished run. In this order, so that none slips from one to the other. */
export async function findCodes(shard: Shard, prefix: string): Promise<string[]> {
  const { connection, keys } = shard;
  const codes = new Set<string>();
  for await (const page of scan(shard, "hscan", keys.schedules, prefix)) for (const [code] of page) codes.add(code);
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
