// What pausing, resuming, triggering and backfilling do to a schedule's state.
import { invalid } from "../base/errors.js";
import { isoText } from "../calendar/instant.js";
import { isRecurring, seriesOf } from "../calendar/timing.js";
import type { Definition, OverlapPolicy } from "../workflow/definition.js";
import { nextOccurrenceOf, type ScheduleState, type Standing, standingOf } from "./state.js";

const MOST = { triggers: 100, backfills: 10, occurrences: 100_000 };

/** Gives the new standing, or undefined if there is nothing to change. */
export type Control = (definition: Definition, standing: Standing, now: number) => Standing | undefined;

function changing(change: (state: ScheduleState, definition: Definition, now: number) => ScheduleState): Control {
  return (definition, standing, now) =>
    standingOf(definition, change(standing.state, definition, now), nextOccurrenceOf(standing), now);
}

export function pause(note: string | undefined): Control {
  return changing((state, _, now) => ({
    ...state,
    note: undefined,
    paused: { at: state.paused?.at ?? now, note: note ?? state.paused?.note },
  }));
}

/** What fell due during the pause is not made up for, except for the only occurrence of a one-off. */
export function resume(note: string | undefined): Control {
  return (definition, standing, now) => {
    if (!standing.state.paused) return undefined;
    const { code, timing } = definition;
    const next = nextOccurrenceOf(standing);
    const hasPassed = next !== undefined && next <= now && isRecurring(timing);
    return standingOf(
      definition,
      { ...standing.state, paused: undefined, note },
      hasPassed ? seriesOf(timing, code, next)(now) : next,
      now,
    );
  };
}

export function trigger(id: string, overlap: OverlapPolicy | undefined): Control {
  return changing(({ triggers = [], ...state }, { policy }, now) => {
    if (triggers.length >= MOST.triggers)
      throw invalid("", `${MOST.triggers} triggers are waiting already; is a scheduler running?`);
    return {
      ...state,
      triggers: [...triggers, { scheduledAt: now, cause: "trigger", id, overlap: overlap ?? policy.overlap }],
    };
  });
}

export interface BackfillRange {
  readonly from: number;
  readonly to: number;
  readonly concurrency: number | undefined;
}

/** `onCount` is told how many occurrences the range holds. The schedule's own `start` and `end` do not bound it. */
export function backfill(
  rangeOf: (definition: Definition) => BackfillRange,
  onCount: (count: number) => void,
): Control {
  return (definition, standing, now) => {
    const { code, policy } = definition;
    const { start: _, end: __, jitter: ___, ...timing } = definition.timing;
    const { from, to, concurrency = policy.overlap ? 1 : undefined } = rangeOf(definition);
    const { backfills = [] } = standing.state;
    if (!isRecurring(timing))
      throw invalid("code", "names a one-off, which has nothing to backfill; trigger it instead");
    if (to < from) throw invalid("to", "is earlier than from");
    if (to > now)
      throw invalid("to", `is in the future, where the schedule will run anyway; Redis's time is ${isoText(now)}`);
    if (backfills.length >= MOST.backfills) throw invalid("", `${MOST.backfills} backfills are under way already`);
    const coming = nextOccurrenceOf(standing);
    const series = seriesOf(timing, code, coming ?? standing.state.last ?? now);
    const next = series(from - 1);
    let count = 0;
    for (let at = next; at !== undefined && at <= to; at = series(at)) {
      if (++count > MOST.occurrences)
        throw invalid("from", `the range holds more than the limit of ${MOST.occurrences} occurrences`);
    }
    onCount(count);
    if (next === undefined || count === 0) return undefined;
    return standingOf(
      definition,
      { ...standing.state, backfills: [...backfills, { timing, next, to, concurrency }] },
      coming,
      now,
    );
  };
}

export const stopBackfills: Control = changing((state) => ({ ...state, backfills: undefined }));
