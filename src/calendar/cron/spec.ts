// Parses a whole cron spec: an optional zone prefix, and then an @ shorthand, one of AWS's forms, or the fields.
import { invalid, messageOf, Problems, quote } from "../../base/errors.js";
import { LIMITS } from "../../base/limits.js";
import { Cache } from "../../base/lists.js";
import { suggestion } from "../../base/schema.js";
import { kindOf } from "../../base/values.js";
import { parseDurationText, readDuration, SECOND } from "../duration.js";
import { NEVER, type Pattern } from "../pattern.js";
import { type Zone, zoneOf } from "../zone.js";
import { type CronFields, readCronFields } from "./fields.js";
import { noteOnPrefix, notesOnFields, refusalOfFields } from "./misreadings.js";
import { fromQuartz } from "./quartz.js";
import { cronPattern } from "./search.js";

export type Spec = {
  /** The spec as given, with its spaces tidied. */
  readonly text: string;
  /** The zone of a `CRON_TZ=` or `TZ=` prefix. */
  readonly zone: Zone | undefined;
  /** Set if new input may not have this spec. A stored schedule that has it keeps its reading. */
  readonly refusal: string | undefined;
  /** Where it may not do what its writer expects. */
  readonly notes: readonly string[];
} & Meaning;

type Meaning = { readonly fields: CronFields; readonly pattern: Pattern } | { readonly every: number };
type Reading = Meaning & Pick<Spec, "notes">;

const SHORTHANDS = new Map([
  ["@yearly", "0 0 1 1 *"],
  ["@annually", "0 0 1 1 *"],
  ["@monthly", "0 0 1 * *"],
  ["@weekly", "0 0 * * 0"],
  ["@daily", "0 0 * * *"],
  ["@midnight", "0 0 * * *"],
  ["@hourly", "0 * * * *"],
]);

/** Reads the interval of `@every`. As in robfig/cron, it is rounded down to whole seconds, and is at least one. */
function readEvery(text: string): number {
  const milliseconds = parseDurationText(text.replace(/^\+/, "")) ?? text;
  const exact = typeof milliseconds === "number" ? Math.floor(milliseconds + 1e-7) : milliseconds;
  return Math.max(1, Math.floor(readDuration(exact, "milliseconds") / SECOND)) * SECOND;
}

function readRate(text: string): number {
  const [, amount, unit] = /^(0*[1-9]\d*) (minute|hour|day)s?$/i.exec(text) ?? [];
  if (!unit)
    throw invalid(
      "",
      `${quote(`rate(${text})`)} needs a whole number and minutes, hours or days, as in rate(5 minutes)`,
    );
  return readDuration(`${amount}${unit.charAt(0).toLowerCase()}`, "refused");
}

function readFields(text: string, isAws: boolean, seed: string): Reading {
  const words = text.split(" ");
  if (isAws ? words.length !== 6 : words.length < 5 || words.length > 7) {
    const forms = isAws
      ? "cron(…) has six: minute, hour, day of month, month, weekday and year"
      : "a spec has five (minute, hour, day of month, month, weekday), six with seconds first, or Quartz's seven";
    throw invalid("", `${quote(text)} has ${words.length} field${words.length === 1 ? "" : "s"}; ${forms}`);
  }
  if (isAws || words.length === 5) words.unshift("0");
  const isQuartz = words.length === 7;
  const fields = readCronFields(isQuartz ? fromQuartz(words) : words, seed);
  if (isQuartz && !fields.day.open && !fields.weekday.open)
    throw invalid("", `${quote(text)} has both a day of month and a weekday; Quartz and AWS need ? for one of them`);
  const pattern = cronPattern(fields);
  if (pattern.nextWallTime(0) === NEVER)
    throw invalid("", `${quote(text)} never fires: none of its months has such a day`);
  return { fields, pattern, notes: notesOnFields(text, fields, isQuartz) };
}

function readBody(body: string, seed: string): Reading {
  if (body === "") throw invalid("", 'is empty; write a spec such as "0 6 * * *"');
  if (/\bFREQ=/i.test(body)) throw invalid("", `${quote(body)} is a recurrence rule; give it as rrule`);
  if (/^@every( |$)/i.test(body)) return { every: readEvery(body.slice("@every ".length)), notes: [] };
  const [, form, inner = ""] =
    /^(cron|rate|at) ?\( ?(.*?) ?\)$/.exec(body.replace(/^\w+/, (word) => word.toLowerCase())) ?? [];
  if (form === "at") throw invalid("", `${quote(body)} is a single instant; give ${quote(inner)} as at`);
  if (form === "rate") return { every: readRate(inner), notes: [] };
  if (form === "cron") return readFields(inner, true, seed);
  const fieldText = body.startsWith("@") ? SHORTHANDS.get(body.toLowerCase()) : body;
  if (fieldText === undefined) {
    throw invalid("", `${quote(body)} is not a known shorthand${suggestion(body, SHORTHANDS.keys())}`);
  }
  return readFields(fieldText, false, seed);
}

/** Quartz's year may be left out, but only with it is a spec read as Quartz's. */
function withQuartzHint(error: unknown, body: string, seed: string): unknown {
  const isQuartz = body.split(" ").length === 6 && new Problems().check("", () => readFields(`${body} *`, false, seed));
  return isQuartz && body.includes("?")
    ? invalid("", `${messageOf(error)}; for Quartz's meaning, write ${quote(`${body} *`)}`)
    : error;
}

function parse(given: string, seed: string): Spec {
  const text = given.trim().replace(/\s+/g, " ");
  const [, zoneName, body = ""] = /^(?:(?:CRON_)?TZ=(\S*) ?)?(.*)$/i.exec(text) ?? [];
  const zone = zoneName === undefined ? undefined : zoneOf(zoneName || "UTC");
  const refusal = refusalOfFields(body);
  try {
    const reading = readBody(body, seed);
    return Object.assign(reading, { text, zone, refusal, notes: reading.notes.concat(noteOnPrefix(zoneName, zone)) });
  } catch (error) {
    // A spec in another scheduler's form fails on some value, and the form explains that better than the value does.
    throw refusal ? invalid("", refusal) : withQuartzHint(error, body, seed);
  }
}

const specs = new Cache<unknown, Spec>(20_000);
/** A spec with `H` differs from one code to the next. */
const seededSpecs = new Cache<string, Spec>(20_000);

/** `seed`, the schedule's code, fixes the value of each `H`. */
export function readSpec(value: unknown, seed: string): Spec {
  const known = specs.get(value);
  if (known) return known;
  if (typeof value !== "string") throw invalid("", `must be text such as "0 6 * * *", not ${kindOf(value)}`);
  if (value.length > LIMITS.specCharacters) {
    throw invalid("", `is longer than the limit of ${LIMITS.specCharacters} characters`);
  }
  if (!/(?:^|[\s,(])h/i.test(value)) return specs.set(value, parse(value, seed));
  const key = `${value.length}:${value}${seed}`;
  return seededSpecs.get(key) ?? seededSpecs.set(key, parse(value, seed));
}
