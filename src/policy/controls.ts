// What pausing, resuming, triggering and backfilling do to a schedule's state.
import { invalid } from "../base/errors.js";
import { isoText } from "../calendar/instant.js";
import { firingTime, isRecurring, seriesOf, type Timing } from "../calendar/timing.js";
import type { Definition, OverlapPolicy } from "../workflow/definition.js";
import { applyPause, endCatchUps } from "./arrears.js";
import { nextOccurrenceOf, type Position, positionOf, type ScheduleState } from "./state.js";

const MOST = { triggers: 100, backfills: 10, occurrences: 100_000 };

/** Returns the schedule's new position, or undefined if there is nothing to change. */
export type Control = (definition: Definition, position: Position, now: number) => Position | undefined;

function changing(change: (state: ScheduleState, definition: Definition, now: number) => ScheduleState): Control {
  return (definition, position, now) => {
    const { state, next } = applyPause(definition, change(position.state, definition, now), nextOccurrenceOf(position));
    return positionOf(definition, state, next, now);
  };
}

export function pause(note: string | undefined): Control {
  const change = changing((state, _, now) => ({
    ...state,
    note: undefined,
    paused: { at: state.paused?.at ?? now, note: note ?? state.paused?.note },
  }));
  return (definition, position, now) => {
    const { paused } = position.state;
    return paused && (note ?? paused.note) === paused.note ? undefined : change(definition, position, now);
  };
}

/** Occurrences that fell due during the pause are not run, except for the single occurrence of a one-off. */
export function resume(note: string | undefined): Control {
  return (definition, position, now) => {
    if (!position.state.paused) return undefined;
    const { code, timing } = definition;
    let { state, next } = applyPause(definition, position.state, nextOccurrenceOf(position));
    if (next !== undefined && isRecurring(timing)) {
      const series = seriesOf(timing, code, next);
      // With jitter, an occurrence whose nominal time has passed may not be due to fire yet.
      if (next <= now - (timing.jitter ?? 0)) next = series(now - (timing.jitter ?? 0));
      while (next !== undefined && firingTime(timing, code, next) <= now) next = series(next);
    }
    return positionOf(definition, { ...state, paused: undefined, note }, next, now);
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

/** Drops a trigger whose run has not started. `onFound` is told whether there was one. */
export function dropTrigger(id: string, onFound: (found: boolean) => void): Control {
  return (definition, position, now) => {
    const { triggers = [], waiting } = position.state;
    const [others, isWaiting] = [triggers.filter((one) => one.id !== id), waiting?.id === id];
    onFound(isWaiting || others.length < triggers.length);
    if (!isWaiting && others.length === triggers.length) return undefined;
    const change = changing((state) => ({
      ...state,
      triggers: others.length > 0 ? others : undefined,
      waiting: isWaiting ? undefined : waiting,
    }));
    return change(definition, position, now);
  };
}

export interface BackfillRange {
  readonly from: number;
  readonly to: number;
  readonly concurrency: number | undefined;
}

/** A schedule's `start` and `end` do not bound a backfill. But a rule keeps its start, which is part of its meaning. */
function backfillTiming({ start, end: _, jitter: __, ...timing }: Timing): Timing {
  return timing.rrule === undefined || start === undefined ? timing : { ...timing, start };
}

/** `onCount` is told how many occurrences the range holds. */
export function backfill(
  rangeOf: (definition: Definition) => BackfillRange,
  onCount: (count: number) => void,
): Control {
  return (definition, position, now) => {
    const { code, policy } = definition;
    const timing = backfillTiming(definition.timing);
    const { from, to, concurrency = policy.overlap ? 1 : undefined } = rangeOf(definition);
    const { backfills = [] } = position.state;
    if (!isRecurring(timing))
      throw invalid("code", "names a one-off, which has nothing to backfill; trigger it instead");
    if (to < from) throw invalid("to", "is earlier than from");
    if (to > now)
      throw invalid("to", `is in the future, where the schedule will run anyway; Redis's time is ${isoText(now)}`);
    if (backfills.length >= MOST.backfills) throw invalid("", `${MOST.backfills} backfills are under way already`);
    const coming = nextOccurrenceOf(position);
    const series = seriesOf(timing, code, coming ?? position.state.last ?? now);
    const next = series(from - 1);
    let count = 0;
    for (let at = next; at !== undefined && at <= to; at = series(at)) {
      if (++count > MOST.occurrences)
        throw invalid("from", `the range holds more than the limit of ${MOST.occurrences} occurrences`);
    }
    onCount(count);
    if (next === undefined || count === 0) return undefined;
    return positionOf(
      definition,
      { ...position.state, backfills: [...backfills, { timing, next, to, concurrency }] },
      coming,
      now,
    );
  };
}

const dropBackfills = changing((state, definition) => ({
  ...endCatchUps(definition, state, "stopped"),
  backfills: undefined,
}));

export const stopBackfills: Control = (definition, position, now) =>
  position.state.backfills && dropBackfills(definition, position, now);

/** What a failed run does to its schedule, given that it makes `inARow` failures in a row. */
export function afterFailure(inARow: number): Control {
  return (definition, position, now) => {
    const { pauseAfterFailures = Number.POSITIVE_INFINITY } = definition.policy;
    if (inARow < pauseAfterFailures || position.state.paused) return undefined;
    return pause(inARow === 1 ? "a run failed" : `${inARow} runs in a row failed`)(definition, position, now);
  };
}
