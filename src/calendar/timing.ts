// When a schedule runs: the checked form of its cron, rrule, every, at or in, and the instants that follow from it.
import { invalid, quote } from "../base/errors.js";
import { stableFraction } from "../base/ids.js";
import { readSpec } from "./cron/spec.js";
import { LAST_INSTANT } from "./instant.js";
import { nextOccurrence, type Pattern } from "./pattern.js";
import { readRule } from "./rrule/rule.js";
import { rulePattern } from "./rrule/search.js";
import { UTC, zoneOf } from "./zone.js";

/** At most one of `cron`, `rrule`, `every`, `at` and `in` is set; none means now. This form is stored. */
export interface Timing {
  readonly cron?: string;
  readonly rrule?: string;
  /** Set with `cron` and `rrule`. */
  readonly timezone?: string;
  readonly every?: number;
  readonly at?: number;
  readonly in?: number;
  readonly start?: number;
  readonly end?: number;
  readonly jitter?: number;
}

export function isRecurring(timing: Timing): boolean {
  return timing.cron !== undefined || timing.rrule !== undefined || timing.every !== undefined;
}

/** The fixed interval of `every` or `@every`. */
export function intervalOf(timing: Timing, code: string): number | undefined {
  if (timing.cron === undefined) return timing.every;
  const spec = readSpec(timing.cron, code);
  return "every" in spec ? spec.every : undefined;
}

/** The wall time of `start`, in the timing's zone. */
export function wallStartOf({ start, timezone }: Timing): number | undefined {
  return start === undefined ? undefined : start + zoneOf(timezone).offsetAt(start);
}

/** The wall times of a timing that follows the calendar. */
export function patternOf(timing: Timing, code: string): Pattern | undefined {
  const { rrule, start, timezone } = timing;
  // A rule without a start takes its times of day from midnight. Instant 0 is a midnight in UTC.
  if (rrule !== undefined)
    return rulePattern(readRule(rrule), start ?? 0, start === undefined ? UTC : zoneOf(timezone));
  const spec = timing.cron === undefined ? undefined : readSpec(timing.cron, code);
  return spec && "pattern" in spec ? spec.pattern : undefined;
}

/** The earlier of `end` and a rule's UNTIL. */
function lastInstantOf({ rrule, timezone, end = LAST_INSTANT }: Timing): number {
  const until = rrule === undefined ? undefined : readRule(rrule).until;
  return until ? Math.min(end, until.isUtc ? until.time : zoneOf(timezone).instantOf(until.time)) : end;
}

/** A schedule's occurrences, as a function from an instant to the next occurrence, or to undefined after the last. */
export type Series = (after: number) => number | undefined;

/**
 * `anchor` is any known occurrence. The intervals of `every` are counted from it, and a one-off schedule has no other.
 */
export function seriesOf(timing: Timing, code: string, anchor: number): Series {
  const [start, end] = [timing.start ?? 0, lastInstantOf(timing)];
  const series = unboundedSeries(timing, code, timing.start ?? anchor);
  return (after) => {
    const next = series(Math.max(after, start - 1));
    return next === undefined || next > end ? undefined : next;
  };
}

/** When an occurrence is sent. The delay is a fraction of `jitter` that is fixed for the code and the occurrence. */
export function firingTime({ jitter }: Timing, code: string, occurrence: number): number {
  return jitter ? occurrence + Math.floor(jitter * stableFraction(`${occurrence}:${code}`)) : occurrence;
}

function unboundedSeries(timing: Timing, code: string, anchor: number): Series {
  const interval = intervalOf(timing, code);
  if (interval !== undefined) {
    if (!(interval >= 1)) throw invalid("every", `${quote(String(interval))} is not an interval`);
    return (after) => anchor + (Math.floor((after - anchor) / interval) + 1) * interval;
  }
  const pattern = patternOf(timing, code);
  if (!pattern) return (after) => (anchor > after ? anchor : undefined);
  const zone = zoneOf(timing.timezone);
  return (after) => nextOccurrence(pattern, zone, after);
}

/** The time from registration to the first run, or undefined if the timing does not count from registration. */
export function initialDelayOf(timing: Timing, code: string): number | undefined {
  if (timing.at !== undefined || timing.start !== undefined) return undefined;
  return isRecurring(timing) ? intervalOf(timing, code) : (timing.in ?? 0);
}

/** The first occurrence of a schedule that is registered at `now`. An `at` in the past still counts. */
export function firstOccurrence(timing: Timing, code: string, now: number): number | undefined {
  const lead = initialDelayOf(timing, code);
  return timing.at ?? (isRecurring(timing) ? seriesOf(timing, code, now)(now) : now + (lead ?? 0));
}
