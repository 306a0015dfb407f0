// Writes the rule for cron-like fields whose day of month and weekday must both match. A cron spec cannot say that,
// since it fires when either matches.
import { WEEKDAYS } from "./rule.js";

/** The values that each field allows. Sunday is 0. */
export type FieldValues = Readonly<Record<"minutes" | "hours" | "days" | "months" | "weekdays", readonly number[]>>;

export function ruleForBothDays(
  { minutes, hours, days, months, weekdays }: FieldValues,
  seconds: readonly number[] = [0],
): string {
  // Like a spec with * for the hour, an hourly rule runs through an hour that comes twice.
  const isHourly = hours.length === 24;
  const parts = [
    isHourly ? "FREQ=HOURLY" : "FREQ=DAILY",
    months.length < 12 && `BYMONTH=${months}`,
    `BYMONTHDAY=${days}`,
    `BYDAY=${weekdays.map((weekday) => WEEKDAYS[weekday])}`,
    !isHourly && `BYHOUR=${hours}`,
    `BYMINUTE=${minutes}`,
    `${seconds}` !== "0" && `BYSECOND=${seconds}`,
  ];
  return parts.filter(Boolean).join(";");
}
