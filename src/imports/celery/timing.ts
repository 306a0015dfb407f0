// Turns the times of a beat entry into a schedule's timing fields.
import { DAY, formatDuration, HOUR, MINUTE, SECOND } from "../../calendar/duration.js";
import { isoText } from "../../calendar/instant.js";
import type { BeatEntry, Clocked, Crontab, Interval, Rule } from "./beat-report.js";
import { crontabTiming } from "./crontab.js";

interface CarriedTiming {
  /** A field that does not apply is undefined. */
  readonly fields: Readonly<Record<string, unknown>>;
  readonly notes: readonly string[];
}

export type Outcome = CarriedTiming | { readonly ended: string } | { readonly leftOut: string };

function textOf(instant: number | null): string | undefined {
  return instant === null ? undefined : isoText(instant).replace(".000Z", "Z");
}

function latest(...instants: (number | null)[]): number | null {
  const known = instants.filter((instant) => instant !== null);
  return known.length > 0 ? Math.max(...known) : null;
}

function ofCrontab(crontab: Crontab, { start }: BeatEntry): Outcome {
  const { minutes, hours, days, months, weekdays, zone, deadline } = crontab;
  if ([minutes, hours, days, months, weekdays].some((values) => values.length === 0))
    return { leftOut: "One of its fields is empty, so it never runs." };
  // Beat checks the deadline only to the second, and an occurrence is always a little late.
  const lateness = deadline !== null && { missed: "skip", grace: formatDuration(Math.max(deadline, 1) * SECOND) };
  return { fields: { ...crontabTiming(crontab), timezone: zone, start: textOf(start), ...lateness }, notes: [] };
}

/**
 * Celery rounds each run of a `relative` interval down to a whole day, hour, minute or second, whichever is the largest
 * that fits. The next is counted from there, so the rest of the interval never counts.
 */
function stepOf({ milliseconds, relativeZone }: Interval): number {
  const unit = relativeZone && [DAY, HOUR, MINUTE, SECOND].find((size) => milliseconds >= size);
  return unit ? Math.floor(milliseconds / unit) * unit : Math.round(milliseconds);
}

function ofInterval(interval: Interval, entry: BeatEntry, now: number): Outcome {
  const { milliseconds, relativeZone } = interval;
  if (!(milliseconds >= 1)) return { leftOut: "Its interval is shorter than a millisecond." };
  const [step, due] = [stepOf(interval), latest(interval.due, entry.start)];
  const notes: string[] = [];
  if (step !== milliseconds) {
    const cause = relativeZone ? "Celery rounds this relative interval down" : "Its interval is rounded";
    notes.push(`${cause} to ${formatDuration(step)}.`);
  }
  if (due !== null && due <= now && entry.isEnabled) {
    notes.push(`It has been due since ${textOf(due)}. Beat would run it at once; Carillon waits for its next turn.`);
  }
  const timing =
    relativeZone && step >= DAY
      ? { rrule: `FREQ=DAILY;INTERVAL=${step / DAY};BYHOUR=0;BYMINUTE=0;BYSECOND=0`, timezone: relativeZone }
      : { every: formatDuration(step) };
  return { fields: { ...timing, start: textOf(due) }, notes };
}

function ofRule({ rule, zone, start, until }: Rule, now: number): Outcome {
  if (until !== null && until <= now) return { ended: "its rule has run out" };
  return { fields: { rrule: rule, timezone: zone, start: textOf(start), end: textOf(until) }, notes: [] };
}

function ofClocked(clocked: Clocked, { start, expires, isEnabled }: BeatEntry, now: number): Outcome {
  const at = Math.max(clocked.at, start ?? clocked.at);
  if (expires !== null && expires <= at) return { ended: "it expires before its time" };
  // django-celery-beat disables a one-off that has run, and then clears its count of runs.
  if (at <= now && !isEnabled) return { ended: "its time has passed, and it is disabled" };
  const notes = at <= now ? ["Its time has passed, so it runs as soon as it is applied, as it would under beat."] : [];
  return { fields: { at: textOf(at) }, notes };
}

export function timingOf(entry: BeatEntry, now: number): Outcome {
  const { timing, expires, isOneOff } = entry;
  if (expires !== null && expires <= now) return { ended: "it has expired" };
  if (timing.kind === "clocked") return ofClocked(timing, entry, now);
  if (timing.kind === "rrule") return ofRule(timing, now);
  const first = latest(entry.start, timing.kind === "interval" ? timing.due : null);
  if (expires !== null && first !== null && expires <= first) return { ended: "it expires before its next run" };
  const outcome = timing.kind === "crontab" ? ofCrontab(timing, entry) : ofInterval(timing, entry, now);
  if (!("fields" in outcome)) return outcome;
  // An occurrence at `end` still runs, and one at `expires` does not.
  const end = textOf(expires === null ? null : expires - 1);
  return { ...outcome, fields: { ...outcome.fields, end, limit: isOneOff ? 1 : undefined } };
}
