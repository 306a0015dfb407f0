// Works out where a schedule stands when it is registered, perhaps in place of an older definition.
import { firstOccurrence, intervalOf, isRecurring, leadOf, seriesOf, type Timing } from "../calendar/timing.js";
import type { Definition } from "../workflow/definition.js";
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

export function place(definition: Definition, old: Predecessor | undefined, now: number): Placement {
  const { code, timing } = definition;
  // A pause ends with the schedule that was paused.
  const state: ScheduleState =
    old?.due === undefined
      ? { last: old?.state.last, count: old?.state.count, paused: definition.beginsPaused ? { at: now } : undefined }
      : old.state;
  const stand = (next: number | undefined): Standing => standingOf(definition, state, next, now);
  const last = state.last ?? Number.NEGATIVE_INFINITY;
  if (timing.at !== undefined) return stand(timing.at > last ? timing.at : undefined);
  const oldNext = old && nextOccurrenceOf(old);
  if (old && oldNext !== undefined && isRecurring(old.timing) && isRecurring(timing)) {
    // An occurrence that is due goes out as it would have with a leader at hand. The new timing follows it.
    if (oldNext <= now && !state.paused) return stand(oldNext);
    if (isSameSeries(timing, old.timing, code)) return stand(seriesOf(timing, code, oldNext)(oldNext - 1));
  }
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
