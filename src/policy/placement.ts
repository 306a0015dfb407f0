// Works out where a schedule stands when it is registered, perhaps in place of an older definition.
import {
  firingTime,
  firstOccurrence,
  intervalOf,
  isRecurring,
  leadOf,
  seriesOf,
  type Timing,
} from "../calendar/timing.js";
import type { Definition } from "../workflow/definition.js";
import { applyPause, arrearsOf, withArrears } from "./arrears.js";
import { hasErrands, nextOccurrenceOf, type ScheduleState, type Standing, standingOf } from "./state.js";

export interface Predecessor extends Standing {
  readonly timing: Timing;
}

export interface Placement extends Standing {
  /** Set if `due` is nothing but this long after `now`, so that Redis can count it from the moment of writing. */
  readonly lead?: number | undefined;
  /** Set if `due` depends on `now`: from this instant on, it would have come out differently. */
  readonly holdsUntil?: number | undefined;
}

function isSameSeries(one: Timing, other: Timing, code: string): boolean {
  const interval = intervalOf(one, code);
  if (one.start !== other.start) return false;
  return interval === undefined
    ? one.cron === other.cron && one.timezone === other.timezone
    : interval === intervalOf(other, code);
}

/** What a new definition takes over: the state, and the occurrence from which the old series may go on. */
function inherit(
  definition: Definition,
  old: Predecessor | undefined,
  now: number,
): { state: ScheduleState; next?: number | undefined } {
  const { code, timing } = definition;
  if (old?.due === undefined) {
    // A pause ends with the schedule that was paused.
    const paused = definition.beginsPaused ? { at: now } : undefined;
    const isAnew = old?.state.canceledAt !== undefined || undefined;
    return { state: { last: old?.state.last, count: old?.state.count, paused, isAnew } };
  }
  const { state, next } = applyPause({ ...definition, timing: old.timing }, old.state, nextOccurrenceOf(old));
  if (next === undefined) return { state };
  if (!isRecurring(old.timing)) {
    // The old workflow is gone, and the new one is meant for its own time, so a due one-off can only be recorded.
    const isDropped = !state.paused && timing.at !== next && firingTime(old.timing, code, next) <= now;
    return {
      state: isDropped ? withArrears(state, { timing: old.timing, next, to: next, skipped: "replaced" }) : state,
    };
  }
  const isSame = isRecurring(timing) && isSameSeries(timing, old.timing, code);
  if (next > now || state.paused || (isSame && timing.end === old.timing.end))
    return { state, next: isSame ? next : undefined };
  // What is due goes out as it would have with a leader at hand. The new timing counts from now.
  const arrears = arrearsOf(code, old.timing, next, now);
  return { state: withArrears(state, arrears), next: isSame ? seriesOf(timing, code, next)(now) : undefined };
}

export function place(definition: Definition, old: Predecessor | undefined, now: number): Placement {
  const { code, timing } = definition;
  const { state, next: goesOnFrom } = inherit(definition, old, now);
  const stand = (next: number | undefined): Standing => standingOf(definition, state, next, now);
  const owed = (state.arrears ?? []).flatMap(({ to, skipped }) => (skipped ? [] : [to]));
  const last = Math.max(state.last ?? Number.NEGATIVE_INFINITY, ...owed);
  if (timing.at !== undefined) return stand(timing.at > last ? timing.at : undefined);
  if (goesOnFrom !== undefined) return stand(seriesOf(timing, code, goesOnFrom)(goesOnFrom - 1));
  const first = firstOccurrence(timing, code, now);
  const lead = leadOf(timing, code);
  const standing = stand(
    first !== undefined && first <= last && lead === undefined ? seriesOf(timing, code, first)(last) : first,
  );
  if (lead === undefined)
    return { state: standing.state, due: standing.due, holdsUntil: first ?? Number.POSITIVE_INFINITY };
  const isPlain = standing.due === now + lead && !hasErrands(state) && !timing.jitter && timing.end === undefined;
  return isPlain ? { state: standing.state, due: standing.due, lead } : standing;
}
