// What has happened to a schedule, as opposed to what it says. These shapes are stored.

import type { Carrier } from "../base/tracing.js";
import { firingTime, type Timing } from "../calendar/timing.js";
import type { Definition, OverlapPolicy, Policy } from "../workflow/definition.js";

/** A reason to start a run. */
export interface Occasion {
  readonly scheduledAt: number;
  /** Absent for an ordinary occurrence. */
  readonly cause?: "trigger" | "backfill";
  /** A trigger's caller has been told its run's id. */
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
  /** It holds the schedule's own missed occurrences, which may not overlap. They are in `count` already. */
  readonly isCatchUp?: true;
}

/** Occurrences that were due, and unsent, when the schedule was changed or paused. */
export interface Arrears {
  readonly timing: Timing;
  /** The first and the last of them. */
  readonly next: number;
  readonly to: number;
  /** Set if they are only to be written to the history. */
  readonly skipped?: "paused" | "stopped" | "missed" | "replaced";
}

export interface ScheduleState {
  /** The latest occurrence that has been dealt with. */
  readonly last?: number;
  /** The next occurrence, or null for none. Absent if that is the very instant at which the schedule is due. */
  readonly next?: number | null;
  /** How many of its occurrences have been given a run. */
  readonly count?: number;
  readonly paused?: { readonly at: number; readonly note?: string };
  /** What was said when it was resumed. */
  readonly note?: string;
  /** The one run that the overlap policy `queue` holds back. */
  readonly waiting?: Occasion;
  readonly triggers?: readonly Occasion[];
  readonly backfills?: readonly Backfill[];
  /** Oldest first. They come before the timing's own occurrences. */
  readonly arrears?: readonly Arrears[];
  /** It was registered after a cancel and has had no run since, so the runs in its history are not its own. */
  readonly isAnew?: true;
  /** The trace in which it was registered. */
  readonly trace?: Carrier;
  /** Set in the record that a cancel leaves, which has no definition. */
  readonly canceledAt?: number;
}

/** A state, with when the leader next has to look at it: infinity while it only waits, undefined if it has ended. */
export interface Standing {
  readonly state: ScheduleState;
  readonly due: number | undefined;
}

export function nextOccurrenceOf({ state, due }: Standing): number | undefined {
  return state.next === undefined ? due : (state.next ?? undefined);
}

export function isAtLimit({ limit = Number.POSITIVE_INFINITY }: Policy, { count = 0 }: ScheduleState): boolean {
  return count >= limit;
}

/** Whether its count includes occurrences that have not started. A pause would give their places under the limit back. */
export function holdsPlaces({ waiting, backfills }: ScheduleState): boolean {
  const isCatchingUp = backfills?.some(({ isCatchUp, next, to }) => isCatchUp && next <= to) ?? false;
  return isCatchingUp || (waiting !== undefined && !waiting.cause);
}

/** When the schedule next runs of its own accord. */
export function nextRunOf({ code, timing, policy }: Definition, standing: Standing): number | undefined {
  const next =
    standing.due === undefined || standing.state.paused || isAtLimit(policy, standing.state)
      ? undefined
      : nextOccurrenceOf(standing);
  return next === undefined ? undefined : firingTime(timing, code, next);
}

export function hasErrands({ waiting, triggers, backfills, arrears }: ScheduleState): boolean {
  return Boolean(waiting || triggers?.length || backfills?.length || arrears?.length);
}

function withNext(state: ScheduleState, next: ScheduleState["next"]): ScheduleState {
  return state.next === next ? state : { ...state, next };
}

/** `occurrence` is the timing's next. `errandsAt` is when the leader is to see to all else that the state holds. */
export function standingOf(
  { code, timing, policy }: Definition,
  state: ScheduleState,
  occurrence: number | undefined,
  errandsAt: number,
): Standing {
  const next = isAtLimit(policy, state) ? undefined : occurrence;
  const firesAt = next === undefined || state.paused ? Number.POSITIVE_INFINITY : firingTime(timing, code, next);
  // The occurrence is kept past the limit, since a waiting run that is dropped gives its place back.
  if (hasErrands(state)) return { state: withNext(state, occurrence ?? null), due: Math.min(firesAt, errandsAt) };
  if (next === undefined) return { state: withNext(state, undefined), due: undefined };
  return { state: withNext(state, firesAt === next ? undefined : next), due: firesAt };
}
