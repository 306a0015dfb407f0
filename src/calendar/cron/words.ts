// Says what a spec's fields do, in English. cronstrue writes the sentence. It describes some forms wrongly, so the
// fields are first rewritten in forms that it gets right.
import cronstrue from "cronstrue";
import { listed, listedWithRanges, ordinal, weekdayName } from "../phrases.js";
import type { CronFields, Field } from "./fields.js";

function spelt({ items, values, open, scale }: Field): string {
  if (open || values.length > scale.end - scale.min) return "*";
  const isPlain = items.length === 1 || items.every(({ text }) => !text.includes("/"));
  return isPlain ? [...new Set(items.map(({ text }) => text))].join(",") : values.join(",");
}

function sentence(words: readonly string[]): string {
  return cronstrue.toString(words.join(" "), { use24HourTimeFormat: true });
}

function dayWords(day: Field): string {
  const special = day.specialDays.map(({ day: date, isNearestWeekday }) => {
    if (date === -1 && isNearestWeekday) return "the last weekday";
    return `${isNearestWeekday ? "the weekday nearest " : ""}the ${ordinal(date)} day`;
  });
  const plain = day.values.length > 0 ? [`day ${listedWithRanges(day.values)}`] : [];
  return `on ${listed([...plain, ...special])} of the month`;
}

function weekdayWords(weekday: Field): string {
  const special = weekday.weekdaysOfMonth.map((one) => `the ${ordinal(one.week)} ${weekdayName(one.weekday)}`);
  const words = [
    listedWithRanges(weekday.values, weekdayName),
    special.length > 0 && `${listed(special)} of the month`,
  ];
  return `on ${words.filter(Boolean).join(" and on ")}`;
}

export function fieldsInWords(fields: CronFields): string {
  const { second, minute, hour, day, month, weekday, year } = fields;
  // Of a list of hours that each have several runs, cronstrue says "at 14:00 and 18:00".
  const hasOwnHours = spelt(hour).includes(",") && minute.values.length * second.values.length > 1;
  const time = [spelt(second), spelt(minute), hasOwnHours ? "*" : spelt(hour)];
  const clock = sentence([...time, "*", "*", "*"]);
  const after = (...date: string[]): string => sentence([...time, ...date]).slice(clock.length);
  // cronstrue misreads L, W and # in lists, and does not say that either day field is enough.
  const isPlain = day.specialDays.length === 0 && weekday.weekdaysOfMonth.length === 0 && (day.open || weekday.open);
  const days = [!day.open && dayWords(day), !weekday.open && weekdayWords(weekday)].filter(Boolean).join(", and also ");
  return [
    clock,
    hasOwnHours ? `, in hours ${listedWithRanges(hour.values)}` : "",
    isPlain ? after(...[day, month, weekday].map(spelt)) : `${days && `, ${days}`}${after("*", spelt(month), "*")}`,
    year ? `, only in ${listedWithRanges(year.values)}` : "",
  ].join("");
}
