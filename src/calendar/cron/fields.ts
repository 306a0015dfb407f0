// Reads the fields of a cron spec, with the grammar of robfig/cron and the additions L, #, H and 7 for Sunday.
import { invalid, quote } from "../../base/errors.js";
import { stableFraction } from "../../base/ids.js";

export interface Field {
  /** For each value, the least value at or above it that the field allows; -1 if there is none. */
  readonly ceiling: Int8Array;
  /** Whether the field is written as `*` or `?`, alone or with a step of 1. */
  readonly open: boolean;
}

export interface CronFields {
  readonly second: Field;
  readonly minute: Field;
  readonly hour: Field;
  readonly day: Field;
  readonly month: Field;
  readonly weekday: Field;
  /** From `L` and `L-n`: how many days before the last day of the month. */
  readonly daysBeforeEnd: readonly number[];
  /** From forms such as `5#2` (the second Friday) and `5L` (the last Friday, stored as week -1). */
  readonly weekdaysOfMonth: readonly { weekday: number; week: number }[];
  /** The six fields with each `H` replaced by its values. */
  readonly text: string;
}

interface Scale {
  readonly name: string;
  readonly min: number;
  readonly max: number;
  /** Where `*` and `N/step` end, if not at `max`. */
  readonly end?: number;
  /** Where a bare `H` ends, if not at `end`. */
  readonly hashEnd?: number;
  readonly names?: readonly string[];
}

const SECOND: Scale = { name: "second", min: 0, max: 59 };
const MINUTE: Scale = { name: "minute", min: 0, max: 59 };
const HOUR: Scale = { name: "hour", min: 0, max: 23 };
const DAY: Scale = { name: "day of month", min: 1, max: 31, hashEnd: 28 };
const MONTH: Scale = {
  name: "month",
  min: 1,
  max: 12,
  names: "jan feb mar apr may jun jul aug sep oct nov dec".split(" "),
};
const WEEKDAY: Scale = { name: "weekday", min: 0, max: 7, end: 6, names: "sun mon tue wed thu fri sat".split(" ") };
const SCALES = [SECOND, MINUTE, HOUR, DAY, MONTH, WEEKDAY];

function fault(scale: Scale, part: string, cause: string): Error {
  return invalid("", `${quote(part)} in the ${scale.name} field ${cause}`);
}

function readValue(text: string, scale: Scale, part: string): number {
  const named = scale.names?.indexOf(text.toLowerCase()) ?? -1;
  if (named >= 0) return named + scale.min;
  if (!/^\+?\d+$/.test(text)) throw fault(scale, part, "is not a number, a range or a known name");
  const value = Number(text);
  if (value < scale.min || value > scale.max) throw fault(scale, part, `is outside ${scale.min}-${scale.max}`);
  return value;
}

function readStep(text: string, scale: Scale, part: string): number {
  if (!/^\+?\d+$/.test(text) || Number(text) === 0) throw fault(scale, part, "needs a step of 1 or more");
  return Number(text);
}

function readRange(part: string, scale: Scale): { from: number; to: number; step: number; open: boolean } {
  const [range = "", stepText, ...moreSteps] = part.split("/");
  const [first = "", last, ...moreEnds] = range.split("-");
  if (moreSteps.length > 0 || moreEnds.length > 0) throw fault(scale, part, "has more than one - or /");
  const step = stepText === undefined ? 1 : readStep(stepText, scale, part);
  const end = scale.end ?? scale.max;
  if (first === "*" || first === "?") return { from: scale.min, to: end, step, open: step === 1 };
  const from = readValue(first, scale, part);
  if (last === undefined) return { from, to: stepText === undefined ? from : Math.max(from, end), step, open: false };
  const to = readValue(last, scale, part);
  if (scale === WEEKDAY && to === 0 && from > 0) return { from, to: 7, step, open: false };
  if (from > to) throw fault(scale, part, "runs backwards");
  return { from, to, step, open: false };
}

/** Rewrites `H`, `H/step`, `H(a-b)` or `H(a-b)/step` as a plain value or range, chosen by a hash of `seed`. */
function unhash(part: string, scale: Scale, seed: string): string {
  const match = /^H(?:\((\w+-\w+)\))?(?:\/(.*))?$/i.exec(part);
  if (!match) return part;
  const [, bounds, stepText] = match;
  const end = (stepText === undefined ? scale.hashEnd : undefined) ?? scale.end ?? scale.max;
  const { from, to } = readRange(bounds ?? `${scale.min}-${end}`, scale);
  const step = stepText === undefined ? Number.POSITIVE_INFINITY : readStep(stepText, scale, part);
  const first = from + Math.floor(stableFraction(`${scale.name}:${seed}`) * Math.min(step, to - from + 1));
  return stepText === undefined ? String(first) : `${first}-${to}/${step}`;
}

function readField(parts: readonly string[], scale: Scale): Field {
  const ceiling = new Int8Array(scale.max + 2).fill(-1);
  let open = false;
  for (const part of parts) {
    const range = readRange(part, scale);
    open ||= range.open;
    for (let value = range.from; value <= range.to; value += range.step) {
      const held = scale === WEEKDAY ? value % 7 : value;
      ceiling[held] = held;
    }
  }
  for (let value = scale.max; value >= 0; value--) {
    if (ceiling[value] === -1) ceiling[value] = ceiling[value + 1] as number;
  }
  return { ceiling, open };
}

/** Moves the parts that match `pattern` out of `parts`. */
function extract<T>(parts: string[], pattern: RegExp, read: (match: RegExpExecArray) => T): T[] {
  const found: T[] = [];
  for (const part of parts.splice(0)) {
    const match = pattern.exec(part);
    if (match) found.push(read(match));
    else parts.push(part);
  }
  return found;
}

/** `seed` fixes the value of each `H`. */
export function readCronFields(spec: string, seed: string): CronFields {
  const words = spec.split(/\s+/);
  if (words.length === 5) words.unshift("0");
  if (words.length !== 6) {
    throw invalid(
      "",
      `${quote(spec)} has ${words.length} field${words.length === 1 ? "" : "s"}; a spec has five (minute, hour, day of month, month, weekday), or six with seconds first`,
    );
  }
  const lists = SCALES.map((scale, index) => {
    const word = words[index] as string;
    const parts = word.split(",").filter((part) => part !== "");
    if (parts.length === 0) throw fault(scale, word, "names no value");
    return parts.map((part) => unhash(part, scale, seed));
  });
  const text = lists.map((parts) => parts.join(",")).join(" ");
  const [second = [], minute = [], hour = [], day = [], month = [], weekday = []] = lists;
  const daysBeforeEnd = extract(day, /^L(?:-(\d+))?$/i, ([part, days = "0"]) => {
    if (Number(days) > 30) throw fault(DAY, part, "goes back more than 30 days");
    return Number(days);
  });
  const weekdaysOfMonth = extract(weekday, /^(\w+)(?:L|#(.*))$/i, ([part, name = "", week]) => {
    if (week !== undefined && !/^[1-5]$/.test(week)) throw fault(WEEKDAY, part, "needs a week from 1 to 5 after #");
    return { weekday: readValue(name, WEEKDAY, part) % 7, week: week === undefined ? -1 : Number(week) };
  });
  return {
    second: readField(second, SECOND),
    minute: readField(minute, MINUTE),
    hour: readField(hour, HOUR),
    day: readField(day, DAY),
    month: readField(month, MONTH),
    weekday: readField(weekday, WEEKDAY),
    daysBeforeEnd,
    weekdaysOfMonth,
    text,
  };
}
