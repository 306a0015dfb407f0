// Reads the text of an RFC 5545 recurrence rule. A part that is unknown, or that the RFC forbids, is never ignored.
import { invalid, quote } from "../../base/errors.js";
import { Cache } from "../../base/lists.js";
import { suggestion } from "../../base/schema.js";
import { DAY, HOUR, MINUTE, SECOND } from "../duration.js";
import { readInstant } from "../instant.js";
import { UTC } from "../zone.js";

export const WEEKDAYS = ["SU", "MO", "TU", "WE", "TH", "FR", "SA"] as const;
const FREQUENCIES = ["YEARLY", "MONTHLY", "WEEKLY", "DAILY", "HOURLY", "MINUTELY", "SECONDLY"] as const;
export type Frequency = (typeof FREQUENCIES)[number];
/** The length of each frequency's period, where that is less than a day. */
export const CLOCK_UNITS: Partial<Record<Frequency, number>> = { HOURLY: HOUR, MINUTELY: MINUTE, SECONDLY: SECOND };

/** An item of BYDAY. Sunday is weekday 0. `nth` counts from the end if it is negative, and is 0 for "every". */
interface Weekday {
  readonly weekday: number;
  readonly nth: number;
}

/** The lists of numbers are sorted, and have no duplicates. */
export interface Rule {
  /** The rule in capitals, without spaces. */
  readonly text: string;
  readonly frequency: Frequency;
  readonly interval: number;
  readonly weekStart: number;
  readonly count?: number | undefined;
  /** A wall time, unless it was written in UTC. */
  readonly until?: { readonly time: number; readonly isUtc: boolean } | undefined;
  readonly months?: readonly number[] | undefined;
  readonly weeks?: readonly number[] | undefined;
  readonly yearDays?: readonly number[] | undefined;
  readonly monthDays?: readonly number[] | undefined;
  readonly weekdays?: readonly Weekday[] | undefined;
  readonly hours?: readonly number[] | undefined;
  readonly minutes?: readonly number[] | undefined;
  readonly seconds?: readonly number[] | undefined;
  readonly positions?: readonly number[] | undefined;
}

/** The least and the greatest number that each part takes. Those that count from the end take no 0. */
const BOUNDS = {
  INTERVAL: [1, 1_000_000_000],
  COUNT: [1, 100_000],
  BYMONTH: [1, 12],
  BYWEEKNO: [-53, 53],
  BYYEARDAY: [-366, 366],
  BYMONTHDAY: [-31, 31],
  BYHOUR: [0, 23],
  BYMINUTE: [0, 59],
  BYSECOND: [0, 59],
  BYSETPOS: [-366, 366],
} as const;
const NAMES = ["FREQ", "UNTIL", "BYDAY", "WKST", ...Object.keys(BOUNDS)];

function fault(name: string, value: string, cause: string): Error {
  return invalid("", `${quote(value)} in ${name} ${cause}`);
}

function readParts(text: string): Map<string, string> {
  const parts = new Map<string, string>();
  for (const part of text.split(";")) {
    const [, name, value = ""] = /^([\w-]+)=(.*)$/.exec(part) ?? [];
    if (!name) throw invalid("", `${quote(part)} is not a part of a rule such as FREQ=WEEKLY;BYDAY=MO`);
    if (name === "DTSTART" || name === "TZID")
      throw invalid("", `has ${name} among its parts; give that as ${name === "TZID" ? "timezone" : "start"}`);
    if (!NAMES.includes(name)) throw invalid("", `${quote(name)} is not a known part${suggestion(name, NAMES)}`);
    if (parts.has(name)) throw invalid("", `has ${name} twice`);
    parts.set(name, value);
  }
  return parts;
}

function readNumber(name: keyof typeof BOUNDS, text: string): number {
  const [least, most] = BOUNDS[name];
  const value = Number(text);
  if (!/^[+-]?\d+$/.test(text)) throw fault(name, text, "is not a whole number");
  if (value < least || value > most) throw fault(name, text, `must lie between ${least} and ${most}`);
  if (least < 0 && value === 0) throw fault(name, text, "names nothing; 1 is the first and -1 the last");
  return value + 0;
}

function readChoice<Choice extends string>(name: string, text: string, choices: readonly Choice[]): Choice {
  if (!choices.includes(text as Choice)) throw fault(name, text, `is not one of ${choices.join(", ")}`);
  return text as Choice;
}

function readWeekday(text: string, most: number): Weekday {
  const [, number, name = ""] = /^([+-]?\d+)?(.*)$/.exec(text) ?? [];
  const weekday = WEEKDAYS.indexOf(readChoice("BYDAY", name || text, WEEKDAYS));
  if (number === undefined) return { weekday, nth: 0 };
  if (most === 0) throw fault("BYDAY", text, "has a number, which goes only with MONTHLY, or YEARLY without BYWEEKNO");
  const nth = Number(number);
  if (nth === 0 || Math.abs(nth) > most)
    throw fault("BYDAY", text, `needs a number from 1 to ${most}, or -1 to -${most}`);
  return { weekday, nth };
}

/** Turns a time such as 20270131T060000Z into ISO 8601 text with hyphens and colons. */
export function isoTextOf(name: string, text: string): string {
  const [, year, month, day, hour, minute, second, utc] =
    /^(\d{4})(\d\d)(\d\d)(?:T(\d\d)(\d\d)(\d\d)(Z?))?$/.exec(text) ?? [];
  if (!year) throw fault(name, text, "is not a time such as 20270131T060000Z or 20270131");
  return `${year}-${month}-${day}${hour ? `T${hour}:${minute}:${second}${utc}` : ""}`;
}

/** A date alone includes the whole of that day. */
function readUntil(text: string): Rule["until"] {
  const iso = isoTextOf("UNTIL", text);
  try {
    // Calendar programs write the last day of the year 9999 for "no end".
    if (iso.startsWith("9999-12-31")) return undefined;
    return { time: readInstant(iso, UTC) + (iso.includes("T") ? 0 : DAY - SECOND), isUtc: iso.endsWith("Z") };
  } catch {
    throw fault("UNTIL", text, "is not a day and time that exists, from 1970 on");
  }
}

function checkCombination(parts: ReadonlyMap<string, string>, frequency: Frequency): void {
  const refuse = (name: string, isWrong: boolean, cause: string): void => {
    if (parts.has(name) && isWrong) throw invalid("", `${name} ${cause}`);
  };
  const hasOtherList = [...parts.keys()].some((name) => name.startsWith("BY") && name !== "BYSETPOS");
  refuse("COUNT", parts.has("UNTIL"), "cannot be combined with UNTIL");
  refuse("BYWEEKNO", frequency !== "YEARLY", "goes with FREQ=YEARLY only");
  refuse("BYWEEKNO", !parts.has("BYDAY"), "needs BYDAY, since programs differ on which of the week's days it means");
  refuse("BYYEARDAY", frequency !== "YEARLY" && !CLOCK_UNITS[frequency], `cannot go with FREQ=${frequency}`);
  refuse("BYMONTHDAY", frequency === "WEEKLY", "cannot go with FREQ=WEEKLY");
  refuse("BYSETPOS", !hasOtherList, "needs another BY part to choose from");
}

function parse(text: string): Rule {
  const parts = readParts(text);
  const read = <T>(name: string, reader: (value: string) => T): T | undefined =>
    parts.has(name) ? reader(parts.get(name) as string) : undefined;
  const list = (name: keyof typeof BOUNDS): number[] | undefined =>
    read(name, (value) => [...new Set(value.split(",").map((item) => readNumber(name, item)))].sort((a, b) => a - b));
  const frequency = read("FREQ", (value) => readChoice("FREQ", value, FREQUENCIES));
  if (!frequency) throw invalid("", "needs FREQ, as in FREQ=WEEKLY;BYDAY=MO");
  checkCombination(parts, frequency);
  const isNumbered = frequency === "MONTHLY" || (frequency === "YEARLY" && !parts.has("BYWEEKNO"));
  const mostWeeks = isNumbered ? (frequency === "MONTHLY" || parts.has("BYMONTH") ? 5 : 53) : 0;
  return {
    text,
    frequency,
    interval: read("INTERVAL", (value) => readNumber("INTERVAL", value)) ?? 1,
    weekStart: WEEKDAYS.indexOf(read("WKST", (value) => readChoice("WKST", value, WEEKDAYS)) ?? "MO"),
    count: read("COUNT", (value) => readNumber("COUNT", value)),
    until: read("UNTIL", readUntil),
    months: list("BYMONTH"),
    weeks: list("BYWEEKNO"),
    yearDays: list("BYYEARDAY"),
    monthDays: list("BYMONTHDAY"),
    weekdays: read("BYDAY", (value) => [...new Set(value.split(","))].map((item) => readWeekday(item, mostWeeks))),
    hours: list("BYHOUR"),
    minutes: list("BYMINUTE"),
    seconds: list("BYSECOND"),
    positions: list("BYSETPOS"),
  };
}

const rules = new Cache<string, Rule>(20_000);

export function readRule(given: string): Rule {
  const known = rules.get(given);
  if (known) return known;
  const text = given
    .trim()
    .toUpperCase()
    .replace(/\s*([;,=])\s*/g, "$1")
    .replace(/;+$/, "");
  if (text === "") throw invalid("", "is empty; write a rule such as FREQ=WEEKLY;BYDAY=MO");
  return rules.set(given, parse(text));
}
