// Decides which of a schedule's own occurrences a firing sends, and which it records as skipped.
import { formatDuration } from "../calendar/duration.js";
import { isoText } from "../calendar/instant.js";
import { catchUp, DEFAULT_GRACE } from "../calendar/missed.js";
import { firingTime, seriesOf, type Timing } from "../calendar/timing.js";
import type { Definition, Policy } from "../workflow/definition.js";
import { type Arrears, countsUnstartedRuns, isAtLimit, type ScheduleState } from "./state.js";

export interface DueOccurrences {
  /** Oldest first. */
  readonly send: readonly number[];
  /** The timing that produced the occurrences in `send`. */
  readonly timing: Timing;
  /** One record for a stretch of occurrences that are not sent. */
  readonly skipped: { readonly scheduledAt: number; readonly reason: string } | undefined;
  /** What remains after this firing: the timing's next occurrence, and the arrears. */
  readonly next: number | undefined;
  readonly arrears: readonly Arrears[] | undefined;
}

const CAUSES = {
  paused: "unsent when the schedule was paused",
  stopped: "unsent when the catch-up was stopped",
  missed: "unsent while the schedule was changed many times",
  replaced: "unsent when its code was registered for another time",
  limit: "due while earlier ones that had yet to start filled the limit",
};

function record(kind: string, from: number, to: number, cause: string): DueOccurrences["skipped"] {
  const which =
    from === to
      ? `the occurrence of ${isoText(to)} was`
      : `the occurrences from ${isoText(from)} to ${isoText(to)} were`;
  return { scheduledAt: to, reason: `${kind}: ${which} ${cause}` };
}

/** The history record for occurrences over the schedule's `limit`, while unstarted runs fill part of that limit. */
export function overLimitRecord(occurrences: readonly number[]): DueOccurrences["skipped"] {
  const [first, last] = [occurrences[0], occurrences.at(-1)];
  return first === undefined || last === undefined ? undefined : record("limit", first, last, CAUSES.limit);
}

function whyMissed({ missed = "once", grace = DEFAULT_GRACE }: Policy): string {
  return `more than ${formatDuration(grace)} late, and the policy is "${missed}"`;
}

/** Arrears come first, oldest first and one entry per firing. At most `most` occurrences are sent. */
export function dueOccurrences(
  { code, timing, policy }: Definition,
  state: ScheduleState,
  next: number | undefined,
  { now, most }: { now: number; most: number },
): DueOccurrences {
  const take = (from: Timing, due: number, firesAt?: (occurrence: number) => number) => {
    const rules = { missed: policy.missed, grace: (policy.grace ?? DEFAULT_GRACE) + (from.jitter ?? 0) };
    const { send, dropped, next } = catchUp(seriesOf(from, code, due), { due, now, most, firesAt }, rules);
    return { send, next, skipped: dropped && record("missed", dropped.from, dropped.to, whyMissed(policy)) };
  };
  const nothing: DueOccurrences = { send: [], timing, skipped: undefined, next, arrears: undefined };
  const owed = state.arrears?.[0];
  if (owed) {
    const later = state.arrears.length > 1 ? state.arrears.slice(1) : undefined;
    if (!owed.skipped && isAtLimit(policy, state) && !countsUnstartedRuns(state)) return { ...nothing, arrears: later };
    const kind = owed.skipped ?? (isAtLimit(policy, state) ? "limit" : undefined);
    if (kind) return { ...nothing, arrears: later, skipped: record(kind, owed.next, owed.to, CAUSES[kind]) };
    const taken = take({ ...owed.timing, end: owed.to }, owed.next);
    const arrears = taken.next === undefined ? later : [{ ...owed, next: taken.next }, ...(later ?? [])];
    return { send: taken.send, timing: owed.timing, skipped: taken.skipped, next, arrears };
  }
  const firesAt = (occurrence: number): number => firingTime(timing, code, occurrence);
  if (next === undefined || state.paused || isAtLimit(policy, state) || firesAt(next) > now) return nothing;
  const taken = take(timing, next, firesAt);
  return { send: taken.send, timing, skipped: taken.skipped, next: taken.next, arrears: undefined };
}
