// The days that a rule's day parts allow. A "day" is a number of days since 1970.
//
// rrule-temporal lists the days of one year for one part. Years that begin on the same weekday and have the same length
// have the same days, so it is asked at most 14 times for a part, however old the rule is. Numbered weeks are worked out
// here, since it takes up to 100 ms for a year of them.
import { Cache } from "../../base/lists.js";
import { DAY } from "../duration.js";
import onDemand from "../on-demand.cjs";
import { NEVER } from "../pattern.js";
import { type Rule, WEEKDAYS } from "./rule.js";

/** A 1 for each day of a year that is allowed, and a 0 for each other. */
type Mask = Uint8Array;

const masks = new Cache<string, Mask>(20_000);

function newYearsDay(year: number): number {
  return Date.UTC(year, 0, 1) / DAY;
}

function lengthOf(year: number): number {
  return newYearsDay(year + 1) - newYearsDay(year);
}

function kindOfYear(year: number): string {
  return `${(newYearsDay(year) + 7000) % 7} ${lengthOf(year)}`;
}

/** The first year from 2001 on that has the same calendar. The library is only asked about such ordinary years. */
function modelOf(year: number): number {
  let model = 2001;
  while (kindOfYear(model) !== kindOfYear(year)) model++;
  return model;
}

function askLibrary(question: string, year: number): Mask {
  const { RRuleTemporal } = onDemand.rruleTemporal();
  const rruleString = `DTSTART:${year}0101T000000Z\nRRULE:${question};UNTIL=${year}1231T000000Z`;
  const mask = new Uint8Array(lengthOf(year));
  for (const { epochMilliseconds } of new RRuleTemporal({ rruleString }).all())
    mask[epochMilliseconds / DAY - newYearsDay(year)] = 1;
  return mask;
}

/** A rule of its own for each day part but BYWEEKNO. A day must fit them all. */
function questionsOf({ frequency, months, yearDays, monthDays, weekdays }: Rule): string[] {
  const isByYear = frequency === "YEARLY" && !months && weekdays?.some(({ nth }) => nth !== 0);
  const byDay = weekdays?.map(({ weekday, nth }) => `${nth || ""}${WEEKDAYS[weekday]}`);
  return [
    months && `FREQ=MONTHLY;BYMONTH=${months};BYDAY=${WEEKDAYS}`,
    yearDays && `FREQ=YEARLY;BYYEARDAY=${yearDays}`,
    monthDays && `FREQ=MONTHLY;BYMONTHDAY=${monthDays}`,
    byDay && `FREQ=${isByYear ? "YEARLY" : "MONTHLY"};BYDAY=${byDay}`,
  ].filter((question) => question !== undefined);
}

function maskOf(questions: readonly string[], year: number): Mask {
  const key = `${kindOfYear(year)} ${questions.join(" ")}`;
  const known = masks.get(key);
  if (known) return known;
  if (questions.length === 1) return masks.set(key, askLibrary(questions[0] as string, modelOf(year)));
  const parts = questions.map((question) => maskOf([question], year));
  return masks.set(
    key,
    parts.reduce((some, other) => some.map((bit, index) => bit & (other[index] as number))),
  );
}

/** A week belongs to the year that holds its fourth day, and has its number from there. */
function isInWeeks(day: number, weeks: readonly number[], weekStart: number): boolean {
  // Day 3 was a Sunday.
  const fourth = day - ((day + 7004 - weekStart) % 7) + 3;
  const year = new Date(fourth * DAY).getUTCFullYear();
  const [fromStart, fromEnd] = [fourth - newYearsDay(year) + 1, newYearsDay(year + 1) - fourth];
  return weeks.includes(Math.ceil(fromStart / 7)) || weeks.includes(-Math.ceil(fromEnd / 7));
}

/** Numbered weeks reach into the years before and after, so the lengths of those matter too. */
function maskWithWeeks({ weeks, weekStart }: Rule, questions: readonly string[], year: number): Mask {
  const mask = maskOf(questions, year);
  if (!weeks) return mask;
  const key = `${kindOfYear(year)} ${lengthOf(year - 1)} ${lengthOf(year + 1)} ${weeks} ${weekStart} ${questions.join(" ")}`;
  const narrow = (bit: number, index: number): number =>
    bit && Number(isInWeeks(newYearsDay(year) + index, weeks, weekStart));
  return masks.get(key) ?? masks.set(key, mask.map(narrow));
}

/** Finds the first allowed day from `from` to `last`, or gives `NEVER`. */
export type DayFinder = (from: number, last: number) => number;

export function dayFinderOf(rule: Rule): DayFinder {
  const questions = questionsOf(rule);
  if (questions.length === 0) return (from, last) => (from <= last ? from : NEVER);
  let [first, mask]: [number, Mask] = [0, new Uint8Array(0)];
  return (from, last) => {
    for (let day = from; day <= last; day = first + mask.length) {
      if (day < first || day >= first + mask.length) {
        const year = new Date(day * DAY).getUTCFullYear();
        [first, mask] = [newYearsDay(year), maskWithWeeks(rule, questions, year)];
      }
      const index = mask.indexOf(1, day - first);
      if (index >= 0) return first + index <= last ? first + index : NEVER;
    }
    return NEVER;
  };
}
