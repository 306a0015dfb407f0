// Reads the fields of a cron spec: the grammar of robfig/cron, with L, W, #, H, years and ranges that wrap.
import { Cache } from "../../base/lists.js";
import { DAYS, fault, type Item, readItem, readValue, SCALES, type Scale, unhash, WEEKDAYS } from "./items.js";

export interface Field {
  readonly scale: Scale;
  readonly items: readonly Item[];
  /** The values of all items, in order. */
  readonly values: readonly number[];
  /** For each value, the least value at or above it that the field allows; -1 if there is none. */
  readonly ceiling: Int16Array;
  /** Whether an item is `*` or `?`, alone or with a step of 1. */
  readonly open: boolean;
  /** Only the day of month has these, and they are not among its items. */
  readonly specialDays: readonly SpecialDay[];
  /** Only the weekday has these, and they are not among its items. */
  readonly weekdaysOfMonth: readonly WeekdayOfMonth[];
}

/** From forms such as `5#2` (the second Friday) and `5L` (the last Friday, whose week is -1). */
interface WeekdayOfMonth {
  readonly weekday: number;
  readonly week: number;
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

function extractSpecialDays(items: string[]): SpecialDay[] {
  return extract(items, /^(?:L(?:-(\d+))?W?|(\d+)W)$/i, ([item, back = "0", date]) => {
    if (Number(back) > 30) throw fault(DAYS, item, "goes back more than 30 days");
    return { day: date ? readValue(date, DAYS, item) : -1 - Number(back), isNearestWeekday: /w$/i.test(item) };
  });
}

function extractWeekdaysOfMonth(items: string[]): WeekdayOfMonth[] {
  return extract(items, /^(\w+)(?:L|#(.*))$/i, ([item, name = "", week]) => {
    if (week !== undefined && !/^[1-5]$/.test(week)) throw fault(WEEKDAYS, item, "needs a week from 1 to 5 after #");
    return { weekday: readValue(name, WEEKDAYS, item) % 7, week: week === undefined ? -1 : Number(week) };
  });
}

function parse(texts: string[], scale: Scale): Field {
  const specialDays = scale === DAYS ? extractSpecialDays(texts) : [];
  const weekdaysOfMonth = scale === WEEKDAYS ? extractWeekdaysOfMonth(texts) : [];
  const items = texts.map((text) => readItem(text, scale));
  const values = [...new Set(items.flatMap((item) => item.values))].sort((one, other) => one - other);
  const ceiling = new Int16Array(scale.end + 2).fill(-1);
  for (const value of values.toReversed()) ceiling.fill(value, 0, value + 1);
  return { scale, items, values, ceiling, open: items.some(({ isOpen }) => isOpen), specialDays, weekdaysOfMonth };
}

/** Many different specs are made of a few different fields. */
const caches = SCALES.map(() => new Cache<string, Field>(2000));

function readField(word: string, index: number, seed: string): Field {
  const [scale, cache] = [SCALES[index] as Scale, caches[index] as Cache<string, Field>];
  const known = cache.get(word);
  if (known) return known;
  const items = word
    .split(",")
    .filter((item) => item !== "")
    .map((item) => unhash(item, scale, seed));
  if (items.length === 0) throw fault(scale, word, "names no value");
  const plain = items.join(",");
  return cache.get(plain) ?? cache.set(plain, parse(items, scale));
}

/** `words` are the six fields from the second to the weekday, and perhaps the year. `seed` fixes each `H`. */
export function readCronFields(words: readonly string[], seed: string): CronFields {
  const at = (index: number): Field => readField(words[index] as string, index, seed);
  const year = words.length > 6 ? at(6) : undefined;
  return {
    second: at(0),
    minute: at(1),
    hour: at(2),
    day: at(3),
    month: at(4),
    weekday: at(5),
    year: year?.open ? undefined : year,
  };
}
