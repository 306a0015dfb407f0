import { DateTime } from "luxon";
import { invalid, quote } from "../base/errors.js";
import { kindOf } from "../base/values.js";
import { UTC, type Zone } from "./zone.js";

export const LAST_INSTANT = Date.UTC(9999, 11, 31);
const ISO = /^(\d{4}-\d\d-\d\d)(?:(?:T| +)(\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(Z|[+-]\d\d(?::?\d\d)?)?)?$/i;

function parseText(text: string, zone: Zone): number {
  const [, date, time = "00:00", offset] = ISO.exec(text.trim()) ?? [];
  if (!date) {
    const cause = /^\s*\d\d?[/.-]\d\d?[/.-]\d{2,4}/.test(text)
      ? "is ambiguous, since the day and the month could be either way round"
      : "is not an ISO 8601 instant";
    throw invalid("", `${quote(text)} ${cause}; write it like 2027-01-31T06:00:00Z or 2027-01-31 06:00`);
  }
  const parsed = DateTime.fromISO(`${date}T${time}${offset?.toUpperCase() ?? "Z"}`);
  if (!parsed.isValid) throw invalid("", `${quote(text)} is not a day and time that exists`);
  return offset ? parsed.toMillis() : zone.instantOf(parsed.toMillis());
}

/** Milliseconds since 1970 for a Date or ISO 8601 text. Text with no offset is read in `zone`. */
export function readInstant(value: unknown, zone: Zone): number {
  if (typeof value !== "string" && Object.prototype.toString.call(value) !== "[object Date]") {
    throw invalid("", `must be a Date or ISO 8601 text such as 2027-01-31T06:00:00Z, not ${kindOf(value)}`);
  }
  const instant = typeof value === "string" ? parseText(value, zone) : (value as Date).getTime();
  if (Number.isNaN(instant)) throw invalid("", "is an invalid Date");
  if (instant < 0 || instant > LAST_INSTANT) throw invalid("", "must lie between the years 1970 and 9999");
  return instant;
}

let latest = { instant: Number.NaN, text: "" };

/** The last answer is cached, since a burst of runs formats the same instant many times. */
export function isoText(instant: number): string {
  if (instant !== latest.instant) latest = { instant, text: new Date(instant).toISOString() };
  return latest.text;
}

/** The wall time in text that has no offset, if the zone's clocks skip it. */
export function skippedWallTime(value: unknown, zone: Zone): number | undefined {
  if (typeof value !== "string" || ISO.exec(value.trim())?.[3]) return undefined;
  const [wall, instant] = [readInstant(value, UTC), readInstant(value, zone)];
  return instant + zone.offsetAt(instant) === wall ? undefined : wall;
}
