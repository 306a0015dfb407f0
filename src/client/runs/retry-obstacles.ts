// Decides which failed runs a retry of many must leave alone. Nobody looks at each of them, so it never repeats work that
// a later run has taken over, and never breaks an overlap policy. `retry` of one run obeys its caller instead.
import { isRecurring } from "../../calendar/timing.js";
import { readOutcomes } from "../../store/runs/summaries.js";
import type { StoredCode } from "../../store/schedules/catalog.js";
import { decodeRecord, isCanceledRecord, type ScheduleRecord } from "../../store/schedules/records.js";
import type { Shard } from "../../store/shard.js";
import type { RunSummary } from "../types.js";

/** How many of a code's latest runs are compared with a failed one. */
export const RUNS_COMPARED = 200;

export type Failed = Pick<RunSummary, "id" | "code" | "cause" | "scheduledAt">;

function recordOf({ code, record, endedRecord }: StoredCode): ScheduleRecord | "canceled" | undefined {
  const text = record ?? endedRecord ?? "";
  try {
    return isCanceledRecord(text) ? "canceled" : decodeRecord(code, text);
  } catch {
    return undefined;
  }
}

/** Resolves to a function that gives the reason to leave a run of this code alone, or else counts it as retried. */
export async function obstaclesOf(shard: Shard, stored: StoredCode): Promise<(run: Failed) => string | undefined> {
  const record = recordOf(stored);
  if (record === "canceled" || record?.state.isAnew) return () => "its code has been canceled";
  const isOneOff = !record || !isRecurring(record.timing);
  const outcomes = (await readOutcomes(shard, stored.runs)).filter(({ state }) => state !== "SKIPPED");
  const bodies = new Map(stored.runs.map(({ id, ended }) => [id, ended?.body]));
  /** The workflow of a large or an unfinished run is not at hand, and counts as the same. */
  const isSame = (one: string | undefined, other: string | undefined): boolean => !one || !other || one === other;
  let isBusy = stored.runs.some(({ ended }) => !ended);
  return ({ id, cause, scheduledAt }) => {
    const body = bodies.get(id);
    const place = outcomes.findIndex((one) => one.id === id);
    const successor = (place < 0 ? outcomes : outcomes.slice(0, place)).find((later) =>
      isOneOff ? isSame(body, bodies.get(later.id)) : cause !== "trigger" && +later.scheduledAt === +scheduledAt,
    );
    if (successor) return `the later run ${successor.id} has the same work`;
    if (isOneOff && stored.isScheduled && cause !== "trigger" && isSame(body, record?.body))
      return "the same work is scheduled again";
    if (record?.policy.overlap && isBusy) return "its runs may not overlap; retry again when the other has ended";
    isBusy = true;
    return undefined;
  };
}
