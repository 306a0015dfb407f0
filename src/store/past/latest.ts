// Decides whether a code's newest ended run is its latest run. Failures are kept for longer than other runs and than the
// code itself, so the newest that is left may have been followed by a success, or belong to an earlier schedule.
import { decodeState } from "../schedules/records.js";
import type { Shard } from "../shard.js";
import type { EndedRun } from "./ended-run.js";
import { decodeHeading, type PastReply } from "./past.js";

/** Stands in a past for a record that is in the hash of large records. */
const ELSEWHERE = "*";

/** Undefined for the record of a cancel, and for a damaged one. */
function lastOccurrenceIn(record: string): number | undefined {
  try {
    return decodeState(record.split("\n", 2)[1] ?? "").last;
  } catch {
    return undefined;
  }
}

export async function isLatestRun(shard: Shard, { head, end }: EndedRun, [text, isInUse]: PastReply): Promise<boolean> {
  const { since, record } = decodeHeading(text);
  if (end.finishedAt < since) return false;
  // A code that is in use keeps its latest runs, whatever their state.
  if (isInUse) return true;
  const whole =
    record === ELSEWHERE
      ? await shard.connection.repeatable((redis) => redis.hget(shard.keys.largeRecords, head.code))
      : record;
  return head.cause === undefined && head.scheduledAt === lastOccurrenceIn(whole ?? "");
}
