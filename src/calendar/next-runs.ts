import { z } from "zod";
import { within } from "../base/errors.js";
import { parseWith } from "../base/schema.js";
import { readInstant } from "./instant.js";
import { readTiming } from "./read-timing.js";
import { firingTime, firstOccurrence, seriesOf, type Timing } from "./timing.js";
import { readZone } from "./zone.js";

/** Milliseconds, or text such as `90s`, `1h30m` or `2d`. */
export type Duration = number | string;
/** A Date, or ISO 8601 text. Text without an offset is read in the schedule's zone. */
export type Instant = Date | string;

/** When a schedule runs. Give one of `cron`, `rrule`, `every`, `at` and `in`, or none for now. */
export interface When {
  /** The schedule's identity, and the handle for cancelling it. It also seeds `H` in a spec. */
  code?: string | undefined;
  cron?: string | undefined;
  /** An RFC 5545 rule, such as `FREQ=WEEKLY;INTERVAL=2;BYDAY=MO`. `start` is its DTSTART. */
  rrule?: string | undefined;
  every?: Duration | undefined;
  at?: Instant | undefined;
  in?: Duration | undefined;
  /** An IANA name, or an offset such as `UTC+02:00`. The default is the configured zone, else UTC; never the host's. */
  timezone?: string | undefined;
  /** No occurrence comes before this. The intervals of `every` and `rrule` are counted from here. */
  start?: Instant | undefined;
  /** No occurrence comes after this. */
  end?: Instant | undefined;
  /** Each occurrence is sent up to this much later, by an amount that is fixed for the code and the occurrence. */
  jitter?: Duration | undefined;
}

export interface NextRunsOptions {
  /** Default: the present, by this machine's clock. */
  after?: Instant | undefined;
  /** Default 5, at most 100,000. */
  count?: number | undefined;
}

const whenSchema = z.looseObject({ code: z.string().default(""), limit: z.int().min(1).optional() });
const optionsSchema = z.strictObject({ after: z.unknown().optional(), count: z.int().min(0).max(100_000).default(5) });

export function comingOccurrences(timing: Timing, code: string, after: number, count: number): number[] {
  const instants: number[] = [];
  let next = firstOccurrence(timing, code, after);
  if (timing.at !== undefined && timing.at <= after) return instants;
  const series = seriesOf(timing, code, next ?? after);
  for (; next !== undefined && instants.length < count; next = series(next)) instants.push(next);
  return instants;
}

/** The occurrences that a schedule would have if it were registered at `after`. Needs no Redis. */
export function nextRuns(when: When, options: NextRunsOptions = {}): Date[] {
  const { code, limit } = parseWith(whenSchema, when);
  const { after = new Date(), count } = parseWith(optionsSchema, options);
  const timing = readTiming(when, { code, timezone: "UTC", bareNumbers: "milliseconds" });
  const from = within("after", () => readInstant(after, readZone(timing.timezone ?? when.timezone ?? "UTC")));
  return comingOccurrences(timing, code, from, Math.min(count, limit ?? count)).map(
    (occurrence) => new Date(firingTime(timing, code, occurrence)),
  );
}
