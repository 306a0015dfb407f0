// Reads the fields of a cron spec: the grammar of robfig/cron, with L, W, #, H, years and ranges that wrap.
import { Cache } from "../../base/lists.js";
import {
  DAYS,
  fault,
  HOURS,
  type Item,
  MINUTES,
  MONTHS,
  readItem,
  readValue,
  SCALES,
  type Scale,
  SECONDS,
  unhash,
  WEEKDAYS,
  YEARS,
} from "./items.js";

export interface Field {
  readonly scale: Scale;
  readonly items: readonly Item[];
  /** The values of all items, in order. */
  readonly values: readonly number[];
  /** For each value, the least value at or above it that the field allows; -1 if there is none. */
  readonly ceiling: Int16Array;
  /** Whether an item is `*` or `?`, alone or with a step of 1. */
  readonly open: boolean;
}

/** From `L`, `L-2`, `15W` and `LW`. */
export interface SpecialDay {
  /** The last day of the month is -1. */
  readonly day: number;
  /** Whether a Saturday or Sunday gives way to the nearest weekday of the same month. */
  readonly isNearestWeekday: boolean;
}

export interface CronFields {
  readonly second: Field;
  readonly minute: Field;
  readonly hour: Field;
  readonly day: Field;
  readonly month: Field;
  readonly weekday: Field;
  /** Undefined for every year. */
  readonly year: Field | undefined;
  readonly specialDays: readonly SpecialDay[];
  /** From forms such as `5#2` (the second Friday) and `5L` (the last Friday, stored as week -1). */
  readonly weekdaysOfMonth: readonly { weekday: number; week: number }[];
}

const fields = new Cache<string, Field>(5000);

function unite(texts: readonly string[], scale: Scale): Field {
  const items = texts.map((text) => readItem(text, scale));
  const values = [...new Set(items.flatMap((item) => item.values))].sort((one, other) => one - other);
  const ceiling = new Int16Array(scale.end + 2).fill(-1);
  for (const value of values.toReversed()) ceiling.fill(value, 0, value + 1);
  return { scale, items, values, ceiling, open: items.some(({ isOpen }) => isOpen) };
}

function readField(texts: readonly string[], scale: Scale): Field {
  const key = `${scale.name} ${texts}`;
  return fields.get(key) ?? fields.set(key, unite(texts, scale));
}

/** Moves the items that match `pattern` out of `items`. */
function extract<T>(items: string[], pattern: RegExp, read: (match: RegExpExecArray) => T): T[] {
  const found: T[] = [];
  for (const item of items.splice(0)) {
    const match = pattern.exec(item);
    if (match) found.push(read(match));
    else items.push(item);
  }
  return found;
}

/** `words` are the six fields from the second to the weekday, and perhaps the year. `seed` fixes each `H`. */
export function readCronFields(words: readonly string[], seed: string): CronFields {
  const [second = [], minute = [], hour = [], day = [], month = [], weekday = [], year] = words.map((word, index) => {
    const scale = SCALES[index] as Scale;
    const items = word.split(",").filter((item) => item !== "");
    if (items.length === 0) throw fault(scale, word, "names no value");
    return items.map((item) => unhash(item, scale, seed));
  });
  const specialDays = extract(day, /^(?:L(?:-(\d+))?W?|(\d+)W)$/i, ([item, back = "0", date]) => {
    if (Number(back) > 30) throw fault(DAYS, item, "goes back more than 30 days");
    return { day: date ? readValue(date, DAYS, item) : -1 - Number(back), isNearestWeekday: /w$/i.test(item) };
  });
  const weekdaysOfMonth = extract(weekday, /^(\w+)(?:L|#(.*))$/i, ([item, name = "", week]) => {
    if (week !== undefined && !/^[1-5]$/.test(week)) throw fault(WEEKDAYS, item, "needs a week from 1 to 5 after #");
    return { weekday: readValue(name, WEEKDAYS, item) % 7, week: week === undefined ? -1 : Number(week) };
  });
  const years = year && readField(year, YEARS);
  return {
    second: readField(second, SECONDS),
    minute: readField(minute, MINUTES),
    hour: readField(hour, HOURS),
    day: readField(day, DAYS),
    month: readField(month, MONTHS),
    weekday: readField(weekday, WEEKDAYS),
    year: years?.open ? undefined : years,
    specialDays,
    weekdaysOfMonth,
  };
}
