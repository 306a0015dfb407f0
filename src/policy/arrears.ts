// Tracks arrears: occurrences that were due when their schedule was changed or paused. Each is later sent, or recorded
// as skipped.
import { lastBefore } from "../calendar/missed.js";
import { firingTime, isRecurring, seriesOf, type Timing } from "../calendar/timing.js";
import type { Definition } from "../workflow/definition.js";
import { type Arrears, countsUnstartedRuns, isAtLimit, type ScheduleState } from "./state.js";

/** Past this many entries, the oldest two are merged. It takes many changes while no scheduler runs to reach it. */
const MOST_ARREARS = 20;

/** The timing's occurrences from `next` to `until` inclusive. `next` must itself be an occurrence. */
export function arrearsOf(code: string, timing: Timing, next: number, until: number): Arrears {
  return { timing, next, to: lastBefore(seriesOf(timing, code, next), next, until + 1) };
}

export function withArrears(state: ScheduleState, added: Arrears): ScheduleState {
  const arrears = [...(state.arrears ?? []), added];
  const [first, second, ...rest] = arrears as [Arrears, Arrears, ...Arrears[]];
  if (arrears.length <= MOST_ARREARS) return { ...state, arrears };
  const [next, to] = [Math.min(first.next, second.next), Math.max(first.to, second.to)];
  return { ...state, arrears: [{ timing: first.timing, next, to, skipped: "missed" }, ...rest] };
}

/** Turns the unstarted occurrences of each catch-up into skipped arrears, which no longer count towards the limit. */
export function endCatchUps(
  { code, policy }: Definition,
  given: ScheduleState,
  skipped: "paused" | "stopped",
): ScheduleState {
  if (!given.backfills?.some(({ isCatchUp }) => isCatchUp)) return given;
  let [state, count] = [given, given.count ?? 0];
  for (const { timing, next, to, isCatchUp } of given.backfills) {
    if (!isCatchUp || next > to) continue;
    const series = seriesOf(timing, code, next);
    for (let at: number | undefined = next; at !== undefined && at <= to; at = series(at)) count--;
    state = withArrears(state, { timing, next, to, skipped });
  }
  // Under `replace`, an empty entry is kept, because it protects the catch-up's unfinished run from being replaced.
  const backfills = given.backfills.flatMap((one) =>
    !one.isCatchUp ? [one] : policy.overlap === "replace" ? [{ ...one, next: one.to + 1 }] : [],
  );
  return { ...state, count: count || undefined, backfills: backfills.length > 0 ? backfills : undefined };
}

/**
 * If the schedule is paused, marks everything that was due by the pause as skipped. `next` is its next occurrence.
 * Call this before any other decision: format 1 paused a schedule for its failures without doing this step.
 */
export function applyPause(
  definition: Definition,
  given: ScheduleState,
  next: number | undefined,
): { state: ScheduleState; next: number | undefined } {
  const { code, timing, policy } = definition;
  if (!given.paused) return { state: given, next };
  const { at } = given.paused;
  const arrears = given.arrears?.map((one) => ({ ...one, skipped: one.skipped ?? "paused" }));
  const state = endCatchUps(definition, { ...given, arrears }, "paused");
  const wasDue = next !== undefined && isRecurring(timing) && firingTime(timing, code, next) <= at;
  if (!wasDue || (isAtLimit(policy, state) && !countsUnstartedRuns(state))) return { state, next };
  // With jitter, an occurrence whose nominal time has passed may not be due to fire yet.
  const due = arrearsOf(code, timing, next, Math.max(next, at - (timing.jitter ?? 0)));
  return { state: withArrears(state, { ...due, skipped: "paused" }), next: seriesOf(timing, code, next)(due.to) };
}
