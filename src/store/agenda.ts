// What the leader reads to learn what there is to do.

import { ENDS } from "../protocols/protocol.js";
import type { Connection } from "../redis/connection.js";
import { pairs } from "./catalog.js";
import { type Lane, laneName, readLaneName } from "./keys.js";
import { readScore } from "./schedules/records.js";
import { Script } from "./script.js";
import type { Shard } from "./shard.js";

const DUE = new Script<
  [
    now: number,
    following: string | null,
    entries: string[],
    records: (string | null)[],
    watched: [place: number, open: number, closing: number, lingering: number][],
  ]
>("due");
const TIMERS = new Script<[now: number, following: string | null, timers: string[], codes: string[], trims: number]>(
  "timers",
);
const RECEIPTS = new Script<[now: number, removed: number, length: number, receipts: string[]]>("receipts");

const FAR_RECEIPTS = new Script<[removed: number, length: number, receipts: string[]]>("far-receipts");

/** The commit that ends this many runs holds Redis for about 5 ms. */
const RECEIPTS_AT_A_TIME = 150;
/** Far more than receipts, since each batch of timeouts walks its queues. */
const TIMERS_AT_A_TIME = 25_000;
const STEPS_PER_AUDIT = 500;
/** Larger pages are slower, since their work no longer fits in the processor's cache. */
const SCHEDULES_AT_A_TIME = 80;
const BATCH_BYTES = 1024 * 1024;
/** A cancel whose caller has shown no sign of life for this long is finished by the leader. */
const CANCEL_GIVEN_UP_AFTER = 30_000;

export interface DueSchedule {
  readonly code: string;
  readonly due: number;
  readonly record: string | undefined;
  /** How many of its runs are unfinished, and how many cancelled but not yet closed, if any policy depends on that. */
  readonly open: number;
  readonly closing: number;
  /** How many of its runs may have a handler that has timed out and is still at work. */
  readonly lingering: number;
}

export interface Agenda {
  readonly now: number;
  /** When the first schedule after these is due. */
  readonly following: number | undefined;
  readonly schedules: readonly DueSchedule[];
}

export async function readDue(shard: Shard, skipped = 0): Promise<Agenda> {
  const [now, following, entries, records, watched] = await shard.run(DUE, [skipped, SCHEDULES_AT_A_TIME, BATCH_BYTES]);
  const schedules = records.map((record, place) => ({
    code: entries[2 * place] as string,
    due: Number(entries[2 * place + 1]),
    record: record ?? undefined,
    open: 0,
    closing: 0,
    lingering: 0,
  }));
  for (const [place, open, closing, lingering] of watched)
    Object.assign(schedules[place] as DueSchedule, { open, closing, lingering });
  return { now: shard.clock.observe(now), following: readScore(following), schedules };
}

export interface DueTimers {
  readonly now: number;
  readonly following: number | undefined;
  readonly timers: [taskId: string, instant: string][];
  readonly abandonedCancels: string[];
  readonly hasHistoryToTrim: boolean;
}

export async function readTimers(shard: Shard): Promise<DueTimers> {
  const [now, following, timers, abandonedCancels, trims] = await shard.run(TIMERS, [
    TIMERS_AT_A_TIME,
    CANCEL_GIVEN_UP_AFTER,
  ]);
  return {
    now: shard.clock.observe(now),
    following: readScore(following),
    timers: pairs(timers),
    abandonedCancels,
    hasHistoryToTrim: trims > 0,
  };
}

export interface WaitingReceipts {
  /** How many have ever been removed from the list. */
  readonly removed: number;
  readonly length: number;
  /** Oldest first. */
  readonly texts: string[];
}

export async function readReceipts(shard: Shard, lane: Lane): Promise<WaitingReceipts> {
  const { oldest } = ENDS[lane.family];
  const [now, removed, length, texts] = await shard.run(
    RECEIPTS,
    [laneName(lane), oldest, RECEIPTS_AT_A_TIME],
    [lane.list],
  );
  shard.clock.observe(now);
  return { removed, length, texts };
}

/** For a list that no commit can reach: removes the receipts in `applied`, and reads up to `most` more. */
export async function readFarReceipts(
  connection: Connection,
  lane: Lane,
  most: "all" | "none",
  applied?: WaitingReceipts,
): Promise<WaitingReceipts> {
  const { oldest } = ENDS[lane.family];
  const args = [oldest, most === "all" ? RECEIPTS_AT_A_TIME : 0, applied?.removed ?? 0, applied?.texts.length ?? 0];
  const [removed, length, texts] = await connection.once((redis) =>
    FAR_RECEIPTS.run(redis, [lane.list, `${lane.list}:removed`], args),
  );
  return { removed, length, texts };
}

export async function readLanes({ connection, keys }: Shard): Promise<Lane[]> {
  return (await connection.repeatable((redis) => redis.smembers(keys.lanes))).map(readLaneName);
}

/** A page of the steps that are waiting, queued or running. The cursor "0" begins and ends the walk. */
export async function readOpenSteps(
  { connection, keys }: Shard,
  from: string,
): Promise<{ cursor: string; taskIds: string[] }> {
  const [cursor, flat] = await connection.repeatable((redis) =>
    redis.zscan(keys.timers, from, "COUNT", STEPS_PER_AUDIT),
  );
  return { cursor, taskIds: pairs(flat).map(([id]) => id) };
}
