// What the leader reads to learn what there is to do.

import { chunks } from "../base/lists.js";
import { ENDS } from "../protocols/protocol.js";
import { pairs } from "./catalog.js";
import type { Connection } from "./connection.js";
import { type Lane, laneName, readLaneName } from "./keys.js";
import { readScore } from "./records.js";
import { Script } from "./script.js";
import type { Shard } from "./shard.js";

const DUE = new Script<[now: number, following: string | null, ...items: (string | number | null)[]]>("due");
const TIMERS = new Script<[now: number, following: string | null, timers: string[], codes: string[]]>("timers");
const RECEIPTS = new Script<[now: number, removed: number, length: number, receipts: string[]]>("receipts");

const FAR_RECEIPTS = new Script<[removed: number, length: number, receipts: string[]]>("far-receipts");

const BATCH = 500;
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
}

export async function readDue(
  shard: Shard,
): Promise<{ now: number; following: number | undefined; schedules: DueSchedule[] }> {
  const [now, following, ...items] = await shard.run(DUE, [BATCH, BATCH_BYTES]);
  const schedules = [...chunks(items, 5)].map(([code, due, record, open, closing]) => ({
    code: code as string,
    due: Number(due),
    record: (record as string | null) ?? undefined,
    open: Number(open),
    closing: Number(closing),
  }));
  return { now: shard.clock.observe(now), following: readScore(following), schedules };
}

export interface DueTimers {
  readonly now: number;
  readonly following: number | undefined;
  readonly timers: [taskId: string, instant: string][];
  readonly abandonedCancels: string[];
}

export async function readTimers(shard: Shard): Promise<DueTimers> {
  const [now, following, timers, abandonedCancels] = await shard.run(TIMERS, [BATCH, CANCEL_GIVEN_UP_AFTER]);
  return { now: shard.clock.observe(now), following: readScore(following), timers: pairs(timers), abandonedCancels };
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
  const [now, removed, length, texts] = await shard.run(RECEIPTS, [laneName(lane), oldest, BATCH], [lane.list]);
  shard.clock.observe(now);
  return { removed, length, texts: oldest === "LEFT" ? texts : texts.reverse() };
}

/** For a list that no commit can reach: removes the receipts in `applied`, and reads up to `most` more. */
export async function readFarReceipts(
  connection: Connection,
  lane: Lane,
  most: "all" | "none",
  applied?: WaitingReceipts,
): Promise<WaitingReceipts> {
  const { oldest } = ENDS[lane.family];
  const args = [oldest, most === "all" ? BATCH : 0, applied?.removed ?? 0, applied?.texts.length ?? 0];
  const [removed, length, texts] = await connection.once((redis) =>
    FAR_RECEIPTS.run(redis, [lane.list, `${lane.list}:removed`], args),
  );
  return { removed, length, texts: oldest === "LEFT" ? texts : texts.reverse() };
}

export async function readLanes({ connection, keys }: Shard): Promise<Lane[]> {
  return (await connection.repeatable((redis) => redis.smembers(keys.lanes))).map(readLaneName);
}

/** A page of the steps that are waiting, queued or running. The cursor "0" begins and ends the walk. */
export async function readOpenSteps(
  { connection, keys }: Shard,
  from: string,
): Promise<{ cursor: string; taskIds: string[] }> {
  const [cursor, flat] = await connection.repeatable((redis) => redis.zscan(keys.timers, from, "COUNT", BATCH));
  return { cursor, taskIds: pairs(flat).map(([id]) => id) };
}
