// A schedule's changing state, as opposed to its definition. These shapes are stored.
import type { Carrier } from "../base/tracing.js";
import { firingTime, type Timing } from "../calendar/timing.js";
import type { Definition, OverlapPolicy, Policy } from "../workflow/definition.js";

/** A reason to start a run. */
export interface RunRequest {
  readonly scheduledAt: number;
  /** Absent for an ordinary occurrence. */
  readonly cause?: "trigger" | "backfill";
  /** The run's id. Set for a trigger, whose caller has already been given it. */
  readonly id?: string;
  readonly overlap?: OverlapPolicy;
}

export interface Backfill {
  readonly timing: Timing;
  /** The next occurrence to send. */
  readonly next: number;
  readonly to: number;
  /** How many runs of the schedule may be unfinished before the next has to wait. */
  readonly concurrency?: number;
  /** Set if these are the schedule's own missed occurrences, which may not overlap. `count` already includes them. */
  readonly isCatchUp?: true;
}

/** Occurrences that were due, and unsent, when the schedule was changed or paused. */
export interface Arrears {
  readonly timing: Timing;
  /** The first and the last of the occurrences. */
  readonly next: number;
  readonly to: number;
  /** Set, to the reason, if the occurrences are only recorded in the history and not run. */
  readonly skipped?: "paused" | "stopped" | "missed" | "replaced";
}

export interface ScheduleState {
  /** The latest occurrence that has been dealt with. */
  readonly last?: number;
  /** The next occurrence, or null for none. Absent if it equals the instant at which the schedule is due. */
  readonly next?: number | null;
  /** How many of the schedule's occurrences have been given a run. */
  readonly count?: number;
  readonly paused?: { readonly at: number; readonly note?: string };
  /** The note that was given when the schedule was resumed. */
  readonly note?: string;
  /** The one run that the overlap policy `queue` holds back. */
  readonly waiting?: RunRequest;
  readonly triggers?: readonly RunRequest[];
  readonly backfills?: readonly Backfill[];
  /** Oldest first. They come before the timing's own occurrences. */
  readonly arrears?: readonly Arrears[];
  /** Set if the schedule was registered after a cancel and has not run since, so its history is its predecessor's. */
  readonly isAnew?: true;
  /** The trace in which the schedule was registered. */
  readonly trace?: Carrier;
  /** Set in the record that a cancel leaves, which has no definition. */
  readonly canceledAt?: number;
}

/**
 * A schedule's state, and when the leader must next look at it. `due` is infinity while the schedule only waits to be
 * resumed or for a run to end, and undefined once the schedule has ended.
 */
export interface Position {
  readonly state: ScheduleState;
  readonly due: number | undefined;
}

export function nextOccurrenceOf({ state, due }: Position): number | undefined {
  return state.next === undefined ? due : (state.next ?? undefined);
}

export function isAtLimit({ limit = Number.POSITIVE_INFINITY }: Policy, { count = 0 }: ScheduleState): boolean {
  return count >= limit;
}

/** Whether `count` includes occurrences that have not started. A pause would drop them, and free part of the limit. */
export function countsUnstartedRuns({ waiting, backfills }: ScheduleState): boolean {
  const isCatchingUp = backfills?.some(({ isCatchUp, next, to }) => isCatchUp && next <= to) ?? false;
  return isCatchingUp || (waiting !== undefined && !waiting.cause);
}

/** When the schedule's timing next starts a run. Triggers and backfills are ignored. */
export function nextRunOf({ code, timing, policy }: Definition, position: Position): number | undefined {
  const next =
    position.due === undefined || position.state.paused || isAtLimit(policy, position.state)
      ? undefined
      : nextOccurrenceOf(position);
  return next === undefined ? undefined : firingTime(timing, code, next);
}

/** Whether what the leader does with the schedule depends on how many of its runs are unfinished. */
export function needsRunCounts(policy: Policy, { waiting, triggers, backfills }: ScheduleState): boolean {
  if (policy.overlap !== undefined || policy.pauseAfterFailures !== undefined || waiting?.overlap) return true;
  return Boolean(triggers?.some((trigger) => trigger.overlap) || backfills?.some((backfill) => backfill.concurrency));
}

/** Whether the state holds runs to start or to record, apart from the timing's own next occurrence. */
export function hasPendingWork({ waiting, triggers, backfills, arrears }: ScheduleState): boolean {
  return Boolean(waiting || triggers?.length || backfills?.length || arrears?.length);
}

function withNext(state: ScheduleState, next: ScheduleState["next"]): ScheduleState {
  return state.next === next ? state : { ...state, next };
}

/** `occurrence` is the timing's next occurrence. `pendingWorkAt` is when the leader should handle any pending work. */
export function positionOf(
  { code, timing, policy }: Definition,
  state: ScheduleState,
  occurrence: number | undefined,
  pendingWorkAt: number,
): Position {
  const next = isAtLimit(policy, state) ? undefined : occurrence;
  const firesAt = next === undefined || state.paused ? Number.POSITIVE_INFINITY : firingTime(timing, code, next);
  // The next occurrence is kept even at the limit, because dropping a waiting run lowers the count again.
  if (hasPendingWork(state))
    return { state: withNext(state, occurrence ?? null), due: Math.min(firesAt, pendingWorkAt) };
  if (next === undefined) return { state: withNext(state, undefined), due: undefined };
  return { state: withNext(state, firesAt === next ? undefined : next), due: firesAt };
}

/** Whether a run counts as unfinished for as long as a handler that has timed out is still at work on it. */
export function countsLingeringRuns({ overlap }: Policy): boolean {
  return overlap === "skip" || overlap === "queue";
}
