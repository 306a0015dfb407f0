// Reads schedules.
import { newestFirst, type Started } from "../../policy/retention.js";
import { pairs } from "../../redis/reading/scan.js";
import { readScore } from "../../redis/reading/scores.js";
import { isLatestRun } from "../past/latest.js";
import { decodeHeading, latestEnded, type PastReply, type RetentionReply, readRetention } from "../past/past.js";
import type { RunRef } from "../runs/runs.js";
import { RETENTION_FIELDS, shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import inspectLua from "./inspect.lua.js";

type Entry = [record: string | null, isScheduled: number, due: string | null, unfinished?: string[], past?: PastReply];

const INSPECT = shardScript(inspectLua, { retention: RETENTION_FIELDS, mostRuns: "number", codes: ["text"] }).returning<
  [retention: RetentionReply, ...entries: Entry[]]
>();
const CODES_AT_A_TIME = 250;

/** What is stored under a code. */
export interface StoredCode {
  readonly code: string;
  /** The schedule's record, or the record that remains after the schedule has ended or been cancelled. */
  readonly record: string | undefined;
  readonly isScheduled: boolean;
  readonly due: number | undefined;
  /** Newest first. */
  readonly runs: (RunRef & Started)[];
  /** The first of `runs`, unless that is a failure which has outlived a later run or its schedule. */
  readonly latest: RunRef | undefined;
  /** Set if runs were asked for. An ended schedule's record stays here beside its runs after the code has been forgotten. */
  readonly heading?: ReturnType<typeof decodeHeading> | undefined;
}

/** Inspects as many of the codes as fit in one reply, and always at least the first. */
async function inspectSome(shard: Shard, codes: readonly string[], mostRuns: number): Promise<StoredCode[]> {
  const [kept, ...replies] = await shard.run(INSPECT, { retention: shard.retention, mostRuns, codes }, codes);
  const retention = readRetention(kept);
  shard.clock.observe(retention.now);
  const entries: StoredCode[] = [];
  for (const [record, isScheduled, due, unfinished = [], past] of replies) {
    const code = codes[entries.length] as string;
    const runs: StoredCode["runs"] = pairs(unfinished).map(([id, start]) => ({ id, code, startedAt: Number(start) }));
    const isListed = new Set(runs.map(({ id }) => id));
    for (const ended of past ? await latestEnded(shard, code, past, mostRuns, retention) : [])
      if (!isListed.has(ended.id)) runs.push({ id: ended.id, code, startedAt: ended.head.startedAt, ended });
    const [newest] = runs.sort(newestFirst);
    const isLeftOver = past && newest?.ended && !(await isLatestRun(shard, newest.ended, past));
    entries.push({
      code,
      record: record ?? undefined,
      isScheduled: isScheduled === 1,
      due: readScore(due),
      runs: runs.slice(0, mostRuns),
      heading: past && decodeHeading(past[0]),
      latest: isLeftOver ? undefined : newest,
    });
  }
  return entries;
}

/** What is stored under each of one shard's codes, in their order. */
export async function inspect(shard: Shard, codes: readonly string[], mostRuns: number): Promise<StoredCode[]> {
  const entries: StoredCode[] = [];
  while (entries.length < codes.length)
    entries.push(
      ...(await inspectSome(shard, codes.slice(entries.length, entries.length + CODES_AT_A_TIME), mostRuns)),
    );
  return entries;
}

/** Yields what is stored under codes of any shards, in their order and in pages of bounded size. */
export async function* inspectInOrder(
  store: { shardOf(code: string): Shard; checkShards(): Promise<void> },
  codes: readonly string[],
  mostRuns: number,
): AsyncGenerator<StoredCode[]> {
  await store.checkShards();
  const read = new Map<string, StoredCode>();
  for (let done = 0; done < codes.length; ) {
    const shard = store.shardOf(codes[done] as string);
    const own = codes.slice(done, done + CODES_AT_A_TIME).filter((code) => store.shardOf(code) === shard);
    for (const entry of await inspectSome(shard, own, mostRuns)) read.set(entry.code, entry);
    const page: StoredCode[] = [];
    for (let entry = read.get(codes[done] as string); entry; entry = read.get(codes[++done] as string)) {
      page.push(entry);
      read.delete(entry.code);
    }
    yield page;
  }
}
