// Decides which failed runs a retry of many runs must leave alone. No person checks each run, so such a retry never
// brings back what was cancelled or replaced, never repeats work that another run has taken over, and never breaks an
// overlap policy.
import { isRecurring } from "../../calendar/timing.js";
import { countsLingeringRuns } from "../../policy/state.js";
import { Holders } from "../../scheduler/leader/holders.js";
import { type RetryGuard, readDisowned } from "../../store/runs/reopen.js";
import { readOutcomes } from "../../store/runs/summaries.js";
import type { StoredCode } from "../../store/schedules/catalog.js";
import { decodeRecord, isCanceledRecord, type ScheduleRecord } from "../../store/schedules/records.js";
import type { Store } from "../../store/store.js";
import type { RunSummary } from "../types.js";

/** How many of a code's latest runs are compared with a failed one. */
export const RUNS_COMPARED = 200;

export type Failed = Pick<RunSummary, "id" | "code" | "cause" | "scheduledAt" | "finishedAt">;

/** Gives the reason to leave a run of one code alone. Otherwise it counts the run as retried, and gives its guard. */
export type Judge = (run: Failed) => string | RetryGuard;

const CANCELED = "its code has been canceled";

function recordOf({ code, record, heading }: StoredCode): ScheduleRecord | "canceled" | undefined {
  const text = record ?? heading?.record ?? "";
  try {
    return isCanceledRecord(text) ? "canceled" : decodeRecord(code, text);
  } catch {
    return undefined;
  }
}

export async function judgeFor(store: Store, stored: StoredCode): Promise<Judge> {
  const { code, runs, latest, isScheduled, heading } = stored;
  const [shard, record] = [store.shardOf(code), recordOf(stored)];
  if (record === "canceled" || record?.state.isAnew) return () => CANCELED;
  const isOneOff = !record || !isRecurring(record.timing);
  const isAlone = isOneOff || record.policy.overlap !== undefined;
  if (record && countsLingeringRuns(record.policy)) await new Holders(store.brokers).pruneLingering(shard, [code]);
  const [outcomes, canceledAt] = await Promise.all([readOutcomes(shard, runs), readDisowned(shard, code)]);
  const ends = new Map(runs.map(({ id, ended }) => [id, ended?.end.finishedAt ?? Number.POSITIVE_INFINITY]));
  let isBusy = runs.some(({ ended }) => !ended);

  /** A run of the same work that started later, is under way, or has succeeded since this one failed. */
  const rivalOf = ({ id, cause, scheduledAt }: Failed, failedAt: number): string | undefined => {
    const place = outcomes.findIndex((one) => one.id === id);
    return outcomes.find((other, at) => {
      const isSameWork = isOneOff || (cause !== "trigger" && +other.scheduledAt === +scheduledAt);
      const hasTakenOver =
        place < 0 || at < place || (other.state !== "FAILURE" && (ends.get(other.id) ?? 0) > failedAt);
      return other.id !== id && other.state !== "SKIPPED" && isSameWork && hasTakenOver;
    })?.id;
  };

  return (run) => {
    const [failedAt, occurrence] = [Number(run.finishedAt ?? 0), Number(run.scheduledAt)];
    if (failedAt <= canceledAt) return CANCELED;
    if (failedAt < (heading?.since ?? 0) || (isOneOff && (isScheduled || latest?.id !== run.id)))
      return "its code has been registered again";
    const rival = rivalOf(run, failedAt);
    if (rival) return `the run ${rival} has taken its work over`;
    if (
      run.cause !== "trigger" &&
      record?.state.backfills?.some(({ next, to }) => next <= occurrence && occurrence <= to)
    )
      return "a backfill is about to run its occurrence";
    if (isAlone && isBusy) return "its runs may not overlap; retry again when the other has ended";
    isBusy = true;
    return { isAlone, isLast: isOneOff };
  };
}
