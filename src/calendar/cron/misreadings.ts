// Specs that other schedulers read differently, or that do not do what they seem to say. The worst are refused, and the
// others get a note.
import { quote } from "../../base/errors.js";
import { weekdayName } from "../phrases.js";
import { ruleForBothDays } from "../rrule/both-days.js";
import type { Zone } from "../zone.js";
import type { CronFields, Field } from "./fields.js";
import { DAYS, HOURS, MINUTES, MONTHS, type Scale, SECONDS, WEEKDAYS } from "./items.js";

const SPACED_LIST = /, | ,/;
/**
 * For each field: the period after which its steps begin again, its unit, and a timing that always keeps runs N units
 * apart.
 */
const STEADY_STEPS = new Map<Scale, [within: string, unit: string, cure: string]>([
  [SECONDS, ["minute", "seconds", "every: Ns"]],
  [MINUTES, ["hour", "minutes", "every: Nm"]],
  [HOURS, ["day", "hours", "every: Nh"]],
  [DAYS, ["month", "days", "rrule: FREQ=DAILY;INTERVAL=N, with a start"]],
  [MONTHS, ["year", "months", "rrule: FREQ=MONTHLY;INTERVAL=N, with a start"]],
  [WEEKDAYS, ["week", "days", "rrule: FREQ=DAILY;INTERVAL=N, with a start"]],
]);

function hasWeekdayNumber(word: string): boolean {
  return /(?<![#/\d])\d|^L$/i.test(word);
}

/** Spells cron's weekday numbers as names, which mean the same in every form. */
function withWeekdayNames(word: string): string {
  return word.replace(/(?<![#/\d])[0-7](?!\d)/g, (digit) => weekdayName(Number(digit)).slice(0, 3).toUpperCase());
}

/**
 * How to write five fields and a year. Fields without a `?` do not come from AWS, so their weekdays are numbered as in
 * cron.
 */
function spellingsWithYear(words: readonly string[]): string {
  const isAws = words.includes("?");
  const named = isAws ? words : words.with(4, withWeekdayNames(words[4] as string));
  const plain = named.slice(0, 5).join(" ").replaceAll("?", "*");
  const hasPlain = named[5] === "*" && !hasWeekdayNumber(named[4] as string);
  return quote(`cron(${named.join(" ")})`) + (hasPlain ? ` or ${quote(plain)}` : "");
}

/**
 * AWS has the year last, and needs a `?` in one of its two day fields. With the seconds first, those two would be read
 * as the hour and the month.
 */
function refusalOfYear(words: readonly string[]): string | undefined {
  const [, , day, , weekday = "", year = ""] = words;
  const hasMark = day === "?" || weekday === "?";
  const isCertain = /^\d{4}/.test(year) || (year === "*" && /sun|mon|tue|wed|thu|fri|sat/i.test(weekday));
  if (words.length !== 6 || !(hasMark || isCertain)) return undefined;
  const otherwise = isCertain ? "" : ". If the seconds do come first, write * for the ?";
  return `${quote(words.join(" "))} seems to have the year last, as in AWS, but six fields begin with the seconds; write ${spellingsWithYear(words)}${otherwise}`;
}

function notesOnWeekdays(words: readonly string[], isQuartz: boolean): string[] {
  const [, minute = "", hour, day, month = "", weekday = ""] = words;
  if (isQuartz) {
    if (words.includes("?") || !hasWeekdayNumber(words.at(-2) as string)) return [];
    return [
      "the weekdays are counted from Sunday = 1, as in Quartz and AWS; to leave no doubt, write names such as MON",
    ];
  }
  if (words.length !== 6) return [];
  if (day === "?" && hasWeekdayNumber(weekday))
    return [
      `the weekdays are counted from Sunday = 0, as in cron and Spring, but Quartz counts from Sunday = 1; for Quartz's meaning, write ${quote(`${words.join(" ")} *`)}, and to leave no doubt, write names such as MON`,
    ];
  const mayHaveYear =
    `${hour} ${day} ${weekday}` === "* * *" && /^[1-7](?:[,-][1-7])*$/.test(month) && /^\d/.test(minute);
  return mayHaveYear
    ? [`six fields begin with the seconds; if the last is a year, write ${spellingsWithYear(words)}`]
    : [];
}

/** Why the fields are refused in new input, if they are. A stored schedule that has them keeps its reading. */
export function refusalOfFields(text: string): string | undefined {
  const words = text.split(" ");
  if (words.length > 5 && SPACED_LIST.test(text))
    return `${quote(text)} has a space in a list, which begins a new field; write ${quote(text.replace(/ ?, ?/g, ","))}`;
  return /^cron ?\(/i.test(text) ? undefined : refusalOfYear(words);
}

function noteOnStep({ scale, items }: Field): string[] {
  const step = items.find(({ unevenStep }) => unevenStep)?.unevenStep;
  const steady = STEADY_STEPS.get(scale);
  if (!step || !steady) return [];
  const [within, unit, cure] = steady;
  return [
    `the step of ${step} in the ${scale.name} field begins again each ${within}, so the runs are not always ${step} ${unit} apart; for that, write ${cure.replace(/N(?=[smh]$|,)/, String(step))}`,
  ];
}

/** The rule that fires only on days that fit both day fields, if the fields are plain enough to have one. */
function ruleForBoth({ second, minute, hour, day, month, weekday }: CronFields): string | undefined {
  if (day.specialDays.length > 0 || weekday.weekdaysOfMonth.length > 0) return undefined;
  const times = { minutes: minute.values, hours: hour.values };
  return ruleForBothDays({ ...times, days: day.values, months: month.values, weekdays: weekday.values }, second.values);
}

/** `text` is the fields as they were written. */
export function notesOnFields(text: string, fields: CronFields, isQuartz: boolean): string[] {
  const { second, minute, hour, day, month, weekday } = fields;
  const notes = [second, minute, hour, day, month, weekday].flatMap(noteOnStep);
  notes.push(...notesOnWeekdays(text.split(" "), isQuartz));
  if (!day.open && !weekday.open) {
    const rule = ruleForBoth(fields);
    notes.push(
      `it runs on days that fit either the day of month or the weekday, as in cron, but Spring and Celery want both; for that, write ${rule ? `rrule: ${rule}` : "an rrule"}`,
    );
  }
  if (SPACED_LIST.test(text)) notes.push("the space beside a comma begins a new field; a list has no spaces");
  if (/[*?]-/.test(text)) notes.push("a range that begins with * is read as * alone; write its first value");
  return notes;
}

export function noteOnPrefix(written: string | undefined, zone: Zone | undefined): string[] {
  const side =
    /^[a-z]/i.test(written ?? "") && { "+": "ahead of", "-": "behind" }[/^UTC(.)/.exec(zone?.name ?? "")?.[1] ?? ""];
  return side ? [`${written} is read as ${side} UTC, but in the TZ variable of POSIX its sign means the opposite`] : [];
}
