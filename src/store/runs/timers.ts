// Every open step has a timer: the instant at which its wait ends or its attempt times out.
import { pairs } from "../../redis/reading/scan.js";
import { readScore } from "../../redis/reading/scores.js";
import { shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import timersLua from "./timers.lua.js";

const TIMERS = shardScript(timersLua, { most: "text", cancelGivenUpAfter: "number" }).returning<
  [now: number, following: string | null, timers: string[], codes: string[]]
>();

/** Each batch of timeouts searches its queues, so a few large batches cost far less than many small ones. */
const TIMERS_AT_A_TIME = 25_000;
const STEPS_PER_PAGE = 500;
/** A cancel whose caller has shown no sign of life for this long is finished by the leader. */
const CANCEL_GIVEN_UP_AFTER = 30_000;

export interface DueTimers {
  readonly now: number;
  readonly following: number | undefined;
  readonly timers: [taskId: string, instant: string][];
  readonly abandonedCancels: string[];
}

export async function readTimers(shard: Shard): Promise<DueTimers> {
  const [now, following, timers, abandonedCancels] = await shard.run(TIMERS, {
    most: TIMERS_AT_A_TIME,
    cancelGivenUpAfter: CANCEL_GIVEN_UP_AFTER,
  });
  return {
    now: shard.clock.observe(now),
    following: readScore(following),
    timers: pairs(timers),
    abandonedCancels,
  };
}

/** A page of the steps that are waiting, queued or running. The cursor is "0" at the start and the end of the scan. */
export async function readOpenSteps(
  { connection, keys }: Shard,
  from: string,
): Promise<{ cursor: string; taskIds: string[] }> {
  const [cursor, flat] = await connection.repeatable((redis) =>
    redis.zscan(keys.timers, from, "COUNT", STEPS_PER_PAGE),
  );
  return { cursor, taskIds: pairs(flat).map(([id]) => id) };
}
