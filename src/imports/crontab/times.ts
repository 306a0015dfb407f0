// Turns the times of a crontab's job into a `cron` or an `rrule` that fires when cron would.
import { invalid } from "../../base/errors.js";
import { suggestion } from "../../base/schema.js";
import { ruleForBothDays } from "../../calendar/rrule/both-days.js";
import { readTimeField, SCALES, type TimeField } from "./time-field.js";

export interface JobTimes {
  readonly timing: { readonly cron: string } | { readonly rrule: string };
  readonly notes: readonly string[];
}

type Fields = [minute: TimeField, hour: TimeField, day: TimeField, month: TimeField, weekday: TimeField];

const SHORTHANDS = ["@yearly", "@annually", "@monthly", "@weekly", "@daily", "@midnight", "@hourly"];

function readShorthand(word: string): string {
  const shorthand = word.toLowerCase();
  if (SHORTHANDS.includes(shorthand)) return shorthand;
  if (shorthand === "@reboot")
    throw invalid("", "@reboot names no time. Have the system's service manager start this command.");
  throw invalid("", `The word after @ is not one of cron's shorthands${suggestion(word, [...SHORTHANDS, "@reboot"])}`);
}

function ruleOf([minute, hour, day, month, weekday]: Fields): string {
  const times = { minutes: minute.values, hours: hour.values };
  return ruleForBothDays({ ...times, days: day.values, months: month.values, weekdays: weekday.values });
}

/** `seed` fixes the value of each ~ range. */
export function readTimes(words: readonly string[], seed: string): JobTimes {
  const [first = "", , dayWord = "", , weekdayWord = ""] = words;
  if (first.startsWith("@")) return { timing: { cron: readShorthand(first) }, notes: [] };
  const fields = SCALES.map((scale, index) => readTimeField(words[index] ?? "", scale, seed)) as Fields;
  const [, , day, , weekday] = fields;
  const notes = fields.flatMap((field) => field.notes);
  // Cron wants both day fields to match if either begins with *, even as in */2. A spec fires when either matches.
  const needsBoth = dayWord.startsWith("*") || weekdayWord.startsWith("*");
  if (needsBoth && !day.allowsAll && !weekday.allowsAll) {
    const note = "A day field begins with *, so cron runs this only on days that match both. The rrule does the same.";
    return { timing: { rrule: ruleOf(fields) }, notes: [...notes, note] };
  }
  const isOpen = (field: TimeField): boolean => needsBoth && field.allowsAll && (field === day || field === weekday);
  return { timing: { cron: fields.map((field) => (isOpen(field) ? "*" : field.text)).join(" ") }, notes };
}
