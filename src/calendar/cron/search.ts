// Finds the next match of a cron spec in wall time, which knows no clock changes.

import { DAY, HOUR, MINUTE, SECOND } from "../duration.js";
import { NEVER, type Pattern } from "../pattern.js";
import type { CronFields, Field, SpecialDay } from "./fields.js";

/** The rarest day a spec can name, a fifth Monday in February, comes at least every 40 years. */
const MONTHS_TO_SEARCH = 41 * 12;

function ceiling(field: Field, value: number): number {
  return field.ceiling[value] ?? -1;
}

function allows(field: Field, value: number): boolean {
  return field.ceiling[value] === value;
}

function isSpecialDay(
  { day: wanted, isNearestWeekday }: SpecialDay,
  day: number,
  weekday: number,
  length: number,
): boolean {
  const date = wanted > 0 ? wanted : length + 1 + wanted;
  if (!isNearestWeekday || date < 1 || date > length) return date === day;
  const itsWeekday = (weekday + date - day + 35) % 7;
  if (itsWeekday === 6) return day === (date === 1 ? 3 : date - 1);
  if (itsWeekday === 0) return day === (date === length ? date - 2 : date + 1);
  return day === date;
}

function matchesDay(fields: CronFields, day: number, weekday: number, length: number): boolean {
  const byDate =
    allows(fields.day, day) || fields.day.specialDays.some((special) => isSpecialDay(special, day, weekday, length));
  const byWeekday =
    allows(fields.weekday, weekday) ||
    fields.weekday.weekdaysOfMonth.some(
      (wanted) =>
        wanted.weekday === weekday && (wanted.week < 0 ? day + 7 > length : Math.ceil(day / 7) === wanted.week),
    );
  return fields.day.open || fields.weekday.open ? byDate && byWeekday : byDate || byWeekday;
}

/** The first matching time of day at or after `from`, which must be a whole second. -1 if the day has no match left. */
function timeOfDay({ hour, minute, second }: CronFields, from: number): number {
  const [h, m, s] = [Math.floor(from / HOUR), Math.floor(from / MINUTE) % 60, (from / SECOND) % 60];
  if (allows(hour, h)) {
    if (allows(minute, m) && ceiling(second, s) >= 0) return h * HOUR + m * MINUTE + ceiling(second, s) * SECOND;
    if (ceiling(minute, m + 1) >= 0) return h * HOUR + ceiling(minute, m + 1) * MINUTE + ceiling(second, 0) * SECOND;
  }
  const later = ceiling(hour, h + 1);
  return later < 0 ? -1 : later * HOUR + ceiling(minute, 0) * MINUTE + ceiling(second, 0) * SECOND;
}

/** The first matching wall time at or after `from`. */
function nextWallTime(fields: CronFields, from: number): number {
  const start = Math.ceil(from / SECOND) * SECOND;
  const date = new Date(start);
  const [year, firstMonth] = [date.getUTCFullYear(), date.getUTCMonth()];
  const end = fields.year ? (fields.year.scale.end + 1 - year) * 12 : firstMonth + MONTHS_TO_SEARCH;
  for (let month = firstMonth; month < end; month++) {
    if (fields.year && !allows(fields.year, year + Math.floor(month / 12))) continue;
    if (!allows(fields.month, (month % 12) + 1)) continue;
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

export function cronPattern(fields: CronFields): Pattern {
  return { followsRealTime: fields.hour.open, nextWallTime: (from) => nextWallTime(fields, from) };
}
