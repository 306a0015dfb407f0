// Reads one item of a cron field's list, such as `5`, `MON-FRI` or `*/10`.
//
// cron-parser reads the names, ranges and steps. It refuses lists that overlap, so it is given one item at a time. The
// code here adds what it lacks: ranges that wrap, years, long names, and messages that name the field.
import { CronExpressionParser } from "cron-parser";
import { invalid, quote } from "../../base/errors.js";
import { stableFraction } from "../../base/ids.js";
import { Cache } from "../../base/lists.js";

export interface Scale {
  readonly name: string;
  /** The field's name in cron-parser. */
  readonly key?: (typeof KEYS)[number];
  readonly min: number;
  /** Where `*` and `N/step` end, and where a range wraps. */
  readonly end: number;
  /** The greatest value that may be written, if that is not `end`. */
  readonly max?: number;
  /** Where a bare `H` ends, if not at `end`. */
  readonly hashEnd?: number;
  readonly names?: readonly string[];
}

const KEYS = ["second", "minute", "hour", "dayOfMonth", "month", "dayOfWeek"] as const;

export const SECONDS: Scale = { name: "second", key: "second", min: 0, end: 59 };
export const MINUTES: Scale = { name: "minute", key: "minute", min: 0, end: 59 };
export const HOURS: Scale = { name: "hour", key: "hour", min: 0, end: 23 };
export const DAYS: Scale = { name: "day of month", key: "dayOfMonth", min: 1, end: 31, hashEnd: 28 };
export const MONTHS: Scale = {
  name: "month",
  key: "month",
  min: 1,
  end: 12,
  names: "january february march april may june july august september october november december".split(" "),
};
export const WEEKDAYS: Scale = {
  name: "weekday",
  key: "dayOfWeek",
  min: 0,
  end: 6,
  max: 7,
  names: "sunday monday tuesday wednesday thursday friday saturday".split(" "),
};
const YEARS: Scale = { name: "year", min: 1970, end: 2199 };
/** The fields in the order of the longest form of a spec. */
export const SCALES = [SECONDS, MINUTES, HOURS, DAYS, MONTHS, WEEKDAYS, YEARS];

export interface Item {
  /** Sunday is 0. */
  readonly values: readonly number[];
  /** Whether it is `*` or `?`, alone or with a step of 1. */
  readonly isOpen: boolean;
  /** Set if the step is meant to go round the whole field, and does not divide it. */
  readonly unevenStep: number | undefined;
  /** The same values, in the plainest spelling. */
  readonly text: string;
}

export function fault(scale: Scale, item: string, cause: string): Error {
  return invalid("", `${quote(item)} in the ${scale.name} field ${cause}`);
}

function sizeOf({ min, end }: Scale): number {
  return end - min + 1;
}

function askLibrary(item: string, key: (typeof KEYS)[number]): number[] {
  const spec = KEYS.map((other) => (other === key ? item : "1")).with(4, key === "month" ? item : "1,3");
  return [...CronExpressionParser.parse(spec.join(" "), { tz: "UTC" }).fields[key].values] as number[];
}

/** A name may be cut short anywhere after its third letter. `item` is for the message. */
export function readValue(text: string, scale: Scale, item: string): number {
  const { key, names, min, end, max = end } = scale;
  if (key && text.length >= 3 && names?.some((name) => name.startsWith(text.toLowerCase())))
    return askLibrary(text.slice(0, 3), key)[0] as number;
  if (!/^\+?\d+$/.test(text)) throw fault(scale, item, "is not a number, a range or a known name");
  if (Number(text) < min || Number(text) > max) throw fault(scale, item, `is outside ${min}-${max}`);
  return Number(text);
}

function readStep(text: string, scale: Scale, item: string): number {
  if (!/^\+?\d+$/.test(text) || Number(text) === 0) throw fault(scale, item, "needs a step of 1 or more");
  return Math.min(Number(text), Number.MAX_SAFE_INTEGER);
}

/** `to` lies past the scale's end if the range wraps. As in robfig/cron, a range that begins with `*` is just `*`. */
function readRange(item: string, scale: Scale): { from: number; to: number; step: number; isStar: boolean } {
  const [range = "", stepText, ...moreSteps] = item.split("/");
  const [first = "", last, ...moreEnds] = range.split("-");
  if (moreSteps.length > 0 || moreEnds.length > 0) throw fault(scale, item, "has more than one - or /");
  const step = stepText === undefined ? 1 : readStep(stepText, scale, item);
  if (first === "*" || first === "?") return { from: scale.min, to: scale.end, step, isStar: true };
  const from = readValue(first, scale, item);
  if (last === undefined)
    return { from, to: stepText === undefined ? from : Math.max(from, scale.end), step, isStar: false };
  const to = readValue(last, scale, item);
  if (from > to && scale === YEARS) throw fault(scale, item, "runs backwards");
  return { from, to: from > to ? to + sizeOf(scale) : to, step, isStar: false };
}

function wrapped(value: number, scale: Scale): number {
  return value > scale.end ? value - sizeOf(scale) : value;
}

function parse(item: string, scale: Scale): Item {
  const { from, to, step, isStar } = readRange(item, scale);
  const size = sizeOf(scale);
  // A lone value is not worth the library's time, which is about 0.3 ms a call in a new process.
  const all =
    scale.key && from < to && to <= (scale.max ?? scale.end)
      ? askLibrary(`${from}-${to}/${step}`, scale.key)
      : Array.from({ length: Math.floor((to - from) / step) + 1 }, (_, index) => from + index * step);
  const values = [...new Set(all.map((value) => wrapped(value, scale)))].sort((one, other) => one - other);
  const goesRound = step > 1 && to >= scale.end && from < scale.min + step && scale !== YEARS;
  const unevenStep = goesRound && size % step !== 0 ? step : undefined;
  const range = isStar ? "*" : `${wrapped(from, scale)}-${wrapped(to, scale)}`;
  const isListed = values.length === 1 || (step > 1 && (to > scale.end || unevenStep !== undefined));
  const stepped = step === 1 ? range : `${isStar || to < scale.end ? range : from}/${step}`;
  const text = isListed ? values.join(",") : values.length === size ? "*" : stepped;
  return { values, isOpen: isStar && step === 1, unevenStep, text };
}

const items = new Cache<string, Item>(20_000);

export function readItem(item: string, scale: Scale): Item {
  const key = `${scale.name} ${item}`;
  return items.get(key) ?? items.set(key, parse(item, scale));
}

/**
 * Rewrites `H`, `H/step`, `H(a-b)` or `H(a-b)/step` as a plain value or range, chosen by a hash of `seed`. Stored
 * schedules rely on these values, which differ from those of cron-parser's own `H`.
 */
export function unhash(item: string, scale: Scale, seed: string): string {
  const match = /^H(?:\((\w+-\w+)\))?(?:\/(.*))?$/i.exec(item);
  if (!match || scale === YEARS) return item;
  const [, bounds, stepText] = match;
  const end = (stepText === undefined ? scale.hashEnd : undefined) ?? scale.end;
  const { from, to } = readRange(bounds ?? `${scale.min}-${end}`, scale);
  const step = stepText === undefined ? Number.POSITIVE_INFINITY : readStep(stepText, scale, item);
  const first = from + Math.floor(stableFraction(`${scale.name}:${seed}`) * Math.min(step, to - from + 1));
  const [start, stop] = [first, to].map((value) => (value > (scale.max ?? scale.end) ? wrapped(value, scale) : value));
  return stepText === undefined ? String(start) : `${start}-${stop}/${step}`;
}
