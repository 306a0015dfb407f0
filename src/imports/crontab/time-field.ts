// Reads one time field with cron's grammar, to learn which values it allows.
import { invalid, quote } from "../../base/errors.js";
import { stableFraction } from "../../base/ids.js";

export interface Scale {
  readonly name: string;
  readonly min: number;
  readonly max: number;
  /** The last value that differs from all before it, if that is not `max`. */
  readonly end?: number;
  /** Where an open ~ range ends, if not at `end`. */
  readonly randomEnd?: number;
  readonly names?: readonly string[];
}

export interface TimeField {
  /** The field for a spec: as it was written, or as a list of its values if a spec might read it in another way. */
  readonly text: string;
  /** In rising order, with Sunday as 0. */
  readonly values: readonly number[];
  readonly allowsAll: boolean;
  readonly notes: readonly string[];
}

const MONTHS = "january february march april may june july august september october november december";
const WEEKDAYS = "sunday monday tuesday wednesday thursday friday saturday";

export const SCALES: readonly Scale[] = [
  { name: "minute", min: 0, max: 59 },
  { name: "hour", min: 0, max: 23 },
  { name: "day of month", min: 1, max: 31, randomEnd: 28 },
  { name: "month", min: 1, max: 12, names: MONTHS.split(" ") },
  { name: "weekday", min: 0, max: 7, end: 6, names: WEEKDAYS.split(" ") },
];

const ITEM = /^(?:(\*)|([a-z\d]*)([-~]?)([a-z\d]*))(?:\/(\d+))?$/i;

/** The word is not quoted. If the line lacks a field, it is a part of the command, and may be a password. */
function unreadable({ name, names }: Scale): Error {
  return invalid(name, `must be *, ${names ? "names, " : ""}numbers or ranges, with commas and no spaces between them`);
}

function readValue(text: string, scale: Scale): number {
  const named = scale.names?.findIndex((name) => text.length >= 3 && name.startsWith(text.toLowerCase())) ?? -1;
  if (named >= 0) return named + scale.min;
  if (!/^\d{1,4}$/.test(text)) throw unreadable(scale);
  const value = Number(text);
  if (value < scale.min || value > scale.max)
    throw invalid(scale.name, `${value} is outside ${scale.min}-${scale.max}`);
  return value;
}

/** A range that runs backwards goes on round the end of the field. */
function valuesOf(from: number, to: number, step: number, { min, max, end = max }: Scale): number[] {
  const size = end - min + 1;
  const length = Math.floor((to - from + (from > to ? size : 0)) / step) + 1;
  return Array.from({ length }, (_, index) => min + ((from - min + index * step) % size));
}

/** An item with a note is one that the kinds of cron do not all read alike. */
function readItem(item: string, scale: Scale, seed: string): { values: number[]; note?: string } {
  const match = item.length > 40 ? null : ITEM.exec(item);
  if (!match) throw unreadable(scale);
  const [, star, first = "", sign, last = "", stepText] = match;
  const { min, max, end = max, randomEnd = end } = scale;
  const step = Number(stepText ?? 1);
  if (step === 0) throw invalid(scale.name, "needs a step of 1 or more");
  if (star) return { values: valuesOf(min, end, step, scale) };
  const what = `${quote(item)} in the ${scale.name} field`;
  const from = sign === "~" && first === "" ? min : readValue(first, scale);
  if (sign === "~") {
    const to = last === "" ? Math.max(from, stepText ? end : randomEnd) : readValue(last, scale);
    if (from > to) throw invalid(scale.name, `${quote(item)} runs backwards`);
    const choices = Math.min(to - from + 1, stepText ? step : Number.POSITIVE_INFINITY);
    const chosen = from + Math.floor(stableFraction(`${scale.name}:${item}:${seed}`) * choices);
    const values = valuesOf(chosen, stepText ? to : chosen, step, scale);
    return { values, note: `${what} is chosen at random each time that cron reads it. Here it stays ${values}.` };
  }
  if (sign === "-") {
    const to = readValue(last, scale);
    const values = valuesOf(from, to, step, scale);
    const endsOnSunday = end !== max && to === 0;
    if (from <= to || endsOnSunday) return { values };
    return { values, note: `${what} runs backwards, which most crons refuse or never match. Here it wraps round.` };
  }
  if (stepText === undefined) return { values: valuesOf(from, from, 1, scale) };
  const values = valuesOf(from, Math.max(from, end), step, scale);
  return { values, note: `${what} has a step and no range, which most crons refuse. Here it means ${values}.` };
}

/** `seed` fixes the value of each ~ range. */
export function readTimeField(word: string, scale: Scale, seed: string): TimeField {
  const items = word.split(",").map((item) => readItem(item, scale, seed));
  const values = [...new Set(items.flatMap((item) => item.values))].sort((one, other) => one - other);
  const notes = items.flatMap(({ note }) => note ?? []);
  const isPlain = notes.length === 0 && !/[a-z]{4}|,\*|\*.*,/i.test(word);
  return {
    text: isPlain ? word : values.join(","),
    values,
    allowsAll: values.length === (scale.end ?? scale.max) - scale.min + 1,
    notes,
  };
}
