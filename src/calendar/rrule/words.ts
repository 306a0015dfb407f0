// Says what a recurrence rule does, in English.
import { isoText } from "../instant.js";
import { listed, listedPlaces, listedWithRanges, monthName, ordinal, weekdayName } from "../phrases.js";
import { type FullRule, withDefaults } from "./defaults.js";
import { CLOCK_UNITS, type Frequency, type Rule } from "./rule.js";

const PERIODS: Record<Frequency, string> = {
  YEARLY: "year",
  MONTHLY: "month",
  WEEKLY: "week",
  DAILY: "day",
  HOURLY: "hour",
  MINUTELY: "minute",
  SECONDLY: "second",
};
const MOST_TIMES_LISTED = 8;

function numbered(noun: string, values: readonly number[]): string {
  return `${noun}${values.length > 1 ? "s" : ""} ${listedWithRanges(values)}`;
}

function weekdayWords({ frequency, months, weekdays = [] }: Rule): string {
  const plain = weekdays.flatMap(({ weekday, nth }) => (nth === 0 ? [weekday || 7] : [])).sort();
  const nths = weekdays.flatMap(({ weekday, nth }) => (nth === 0 ? [] : `the ${ordinal(nth)} ${weekdayName(weekday)}`));
  const ofWhat = frequency === "YEARLY" ? (months ? " of the month" : " of the year") : "";
  const words = [plain.length > 0 && listedWithRanges(plain, weekdayName), nths.length > 0 && listed(nths) + ofWhat];
  return words.filter(Boolean).join(" and on ");
}

function dayWords(rule: FullRule): string[] {
  const { frequency, months, weeks, yearDays, monthDays, weekdays } = rule;
  const ofMonth = frequency === "YEARLY" && !months ? " of every month" : " of the month";
  const [first, ...more] = [
    yearDays && `the ${listedPlaces(yearDays)} day of the year`,
    monthDays && `the ${listedPlaces(monthDays)} day${frequency === "MONTHLY" ? "" : ofMonth}`,
    weekdays && weekdayWords(rule),
  ].filter((words) => words !== undefined);
  return [
    first && `on ${[first, ...more.map((words) => words.replaceAll(" and ", " or "))].join(" if it is ")}`,
    weeks && `in the ${listedPlaces(weeks)} week of the year`,
    months && `in ${listedWithRanges(months, monthName)}`,
  ].filter((words) => words !== undefined);
}

function timeWords({ frequency, hours, minutes, seconds }: FullRule): string[] {
  const hasSeconds = seconds.length > 1 || seconds[0] !== 0;
  if (!CLOCK_UNITS[frequency] && hours.length * minutes.length * seconds.length <= MOST_TIMES_LISTED) {
    const times = hours.flatMap((h) => minutes.flatMap((m) => seconds.map((s) => (hasSeconds ? [h, m, s] : [h, m]))));
    return [`at ${listed(times.map((time) => time.map((part) => String(part).padStart(2, "0")).join(":")))}`];
  }
  const isAll = (values: readonly number[], name: Frequency[]): boolean =>
    values.length === 60 && name.includes(frequency);
  return [
    hasSeconds && !isAll(seconds, ["SECONDLY"]) && `at ${numbered("second", seconds)}`,
    !isAll(minutes, ["SECONDLY", "MINUTELY"]) && `at ${numbered("minute", minutes)}`,
    (hours.length < 24 || !CLOCK_UNITS[frequency]) && `in ${numbered("hour", hours)}`,
  ].filter((words) => words !== false);
}

function wallText(wall: number): string {
  return isoText(wall).slice(0, 19).replace("T", " ").replace(/:00$/, "");
}

/** `start` is a wall time. */
export function ruleInWords(rule: Rule, start: number | undefined): string {
  const { frequency, interval, positions, count, until } = rule;
  const [full, period] = [withDefaults(rule, start ?? 0), PERIODS[frequency]];
  const from = start === undefined ? "midnight" : wallText(start).slice(0, CLOCK_UNITS[frequency] ? undefined : 10);
  return [
    interval === 1 ? `Every ${period}` : `Every ${interval} ${period}s`,
    ...dayWords(full),
    ...timeWords(full),
    positions && `but only the ${listedPlaces(positions)} of those times in the ${period}`,
    count && (count === 1 ? "once" : `${count} times`),
    (interval > 1 || count) && `counted from ${from}`,
    until && `until ${wallText(until.time)}${until.isUtc ? " UTC" : ""}`,
  ]
    .filter(Boolean)
    .join(", ");
}

/** RFC 5545 skips a month that lacks the day. It does not move the occurrence to the month's last day. */
export function ruleNotes(rule: Rule, start: number | undefined): string[] {
  const { frequency, monthDays, months } = withDefaults(rule, start ?? 0);
  const day = monthDays?.[0] ?? 0;
  const isShort = (month: number): boolean => new Date(Date.UTC(2001, month, 0)).getUTCDate() < day;
  if (!(frequency === "MONTHLY" || frequency === "YEARLY") || !(months ?? [2]).some(isShort)) return [];
  const days = Array.from({ length: day - 27 }, (_, index) => 28 + index);
  const cure = day === 31 ? "BYMONTHDAY=-1" : `BYMONTHDAY=${days};BYSETPOS=-1`;
  return [`it skips a month that has no ${ordinal(day)}; for such a month's last day, write ${cure}`];
}
