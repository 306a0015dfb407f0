// Finds the next match of a cron spec: first in wall time, ignoring clock changes, and then under a zone's rules.

import { DAY, HOUR, MINUTE, SECOND } from "../duration.js";
import { LAST_INSTANT } from "../instant.js";
import type { Zone } from "../zone.js";
import type { CronFields, Field } from "./fields.js";

const NEVER = Number.POSITIVE_INFINITY;
/** The rarest day a spec can name, a fifth Monday in February, comes at least every 40 years. */
const MONTHS_TO_SEARCH = 41 * 12;
/** Longer than the largest clock change that any zone has had. */
const MARGIN = 2 * DAY;

function ceiling(field: Field, value: number): number {
  return field.ceiling[value] ?? -1;
}

function matchesDay(fields: CronFields, day: number, weekday: number, length: number): boolean {
  const byDate = ceiling(fields.day, day) === day || fields.daysBeforeEnd.includes(length - day);
  const byWeekday =
    ceiling(fields.weekday, weekday) === weekday ||
    fields.weekdaysOfMonth.some(
      (wanted) =>
        wanted.weekday === weekday && (wanted.week < 0 ? day + 7 > length : Math.ceil(day / 7) === wanted.week),
    );
  return fields.day.open || fields.weekday.open ? byDate && byWeekday : byDate || byWeekday;
}

/** The first matching time of day at or after `from`, which must be a whole second. -1 if the day has no match left. */
function timeOfDay({ hour, minute, second }: CronFields, from: number): number {
  const [h, m, s] = [Math.floor(from / HOUR), Math.floor(from / MINUTE) % 60, (from / SECOND) % 60];
  if (ceiling(hour, h) === h) {
    if (ceiling(minute, m) === m && ceiling(second, s) >= 0) return h * HOUR + m * MINUTE + ceiling(second, s) * SECOND;
    if (ceiling(minute, m + 1) >= 0) return h * HOUR + ceiling(minute, m + 1) * MINUTE + ceiling(second, 0) * SECOND;
  }
  const later = ceiling(hour, h + 1);
  return later < 0 ? -1 : later * HOUR + ceiling(minute, 0) * MINUTE + ceiling(second, 0) * SECOND;
}

/** The first matching wall time at or after `from`. */
export function nextWallTime(fields: CronFields, from: number): number {
  const start = Math.ceil(from / SECOND) * SECOND;
  const date = new Date(start);
  const [year, firstMonth] = [date.getUTCFullYear(), date.getUTCMonth()];
  for (let month = firstMonth; month < firstMonth + MONTHS_TO_SEARCH; month++) {
    if (ceiling(fields.month, (month % 12) + 1) !== (month % 12) + 1) continue;
    const first = Date.UTC(year, month, 1);
    const length = (Date.UTC(year, month + 1, 1) - first) / DAY;
    for (let day = month === firstMonth ? date.getUTCDate() : 1; day <= length; day++) {
      const midnight = first + (day - 1) * DAY;
      // 1 January 1970 was a Thursday.
      if (!matchesDay(fields, day, (((midnight / DAY + 4) % 7) + 7) % 7, length)) continue;
      const time = timeOfDay(fields, Math.max(0, start - midnight));
      if (time >= 0) return midnight + time;
    }
  }
  return NEVER;
}

/** The first match at or after `from`, supposing that the zone's offset stays as it is at `from`. */
function nextAtThisOffset(fields: CronFields, zone: Zone, from: number): number {
  const offset = zone.offsetAt(from);
  const change = fields.hour.open ? undefined : zone.changeBetween(from - MARGIN, from);
  if (!change || from >= change.at + Math.abs(change.after - change.before)) {
    return nextWallTime(fields, from + offset) - offset;
  }
  // The clocks went back. The repeated wall times have already fired once, so the search skips them.
  if (change.after < change.before) return nextWallTime(fields, change.at + change.before) - offset;
  // The clocks went forward. The skipped wall times fire after the change, alongside the ordinary matches.
  const jumped = nextWallTime(fields, from + change.before);
  const ordinary = nextWallTime(fields, from + offset) - offset;
  return jumped < change.at + change.after ? Math.min(jumped - change.before, ordinary) : ordinary;
}

function search(fields: CronFields, zone: Zone, after: number): number | undefined {
  let from = Math.floor(after) + 1;
  for (;;) {
    const candidate = nextAtThisOffset(fields, zone, from);
    if (candidate > LAST_INSTANT) return undefined;
    const change = zone.changeBetween(from, Math.min(candidate, from + MARGIN));
    if (change) from = change.at;
    else if (candidate <= from + MARGIN) return candidate;
    // No earlier wall time matches, so only clock changes near `from` or near the candidate can matter.
    else from = Math.max(from + MARGIN, candidate - MARGIN);
  }
}

const latest = new WeakMap<CronFields, { zone: Zone; after: number; next: number | undefined }>();

/**
 * The first occurrence after `after`. The last answer is cached, since schedules that share a spec fall due together.
 */
export function nextOccurrence(fields: CronFields, zone: Zone, after: number): number | undefined {
  const known = latest.get(fields);
  if (known?.zone === zone && known.after === after) return known.next;
  const next = search(fields, zone, after);
  latest.set(fields, { zone, after, next });
  return next;
}
