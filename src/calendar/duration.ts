import type { z } from "zod";
import { invalid, quote } from "../base/errors.js";
import { WholeFloat } from "../base/json.js";
import { checked } from "../base/schema.js";
import { kindOf } from "../base/values.js";

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
const LONGEST = 36_525 * DAY;

const UNITS: Record<string, number> = {
  ns: 1e-6,
  us: 1e-3,
  µs: 1e-3,
  μs: 1e-3,
  ms: 1,
  s: SECOND,
  m: MINUTE,
  h: HOUR,
  d: DAY,
  w: 7 * DAY,
};
const PART = /(\d+(?:\.\d*)?|\.\d+) ?(ns|[uµμ]s|ms|[smhdw]) ?/gy;

/** Whether a bare number may stand for milliseconds, as in a program, or is ambiguous, as in a file. */
export type BareNumbers = "milliseconds" | "refused";

/** Milliseconds in text such as `1h30m`; undefined if it is not a duration. */
export function parseDurationText(text: string): number | undefined {
  if (text === "0") return 0;
  let total = 0;
  let length = 0;
  for (const [part, amount, unit] of text.matchAll(PART)) {
    total += Number(amount) * (UNITS[unit as string] as number);
    length += part.length;
  }
  return length > 0 && length === text.length ? total : undefined;
}

export function readDuration(input: unknown, bare: BareNumbers, least = 0): number {
  const value = typeof input === "bigint" ? Number(input) : input instanceof WholeFloat ? input.value : input;
  let milliseconds: number | undefined;
  if (typeof value === "number" && (bare === "milliseconds" || value === 0)) milliseconds = value;
  else if (typeof value === "number" || (typeof value === "string" && /^\s*[1-9][\d.]*\s*$/.test(value))) {
    const amount = String(value).trim();
    throw invalid("", `${amount} has no unit, so it is ambiguous; write ${amount}s, ${amount}m or ${amount}ms`);
  } else if (typeof value === "string") {
    milliseconds = parseDurationText(value.trim());
    if (milliseconds === undefined) {
      throw invalid("", `${quote(value)} is not a duration; write it like 500ms, 90s, 1h30m or 2d`);
    }
  } else throw invalid("", `must be a duration such as 90s, not ${kindOf(value)}`);
  if (!(milliseconds >= least)) throw invalid("", `must be at least ${formatDuration(least)}`);
  if (milliseconds > LONGEST) throw invalid("", "must be at most 100 years");
  return Math.round(milliseconds);
}

/** Describes a duration in generated JSON Schemas. */
export function durationShape(bare: BareNumbers): Record<string, unknown> {
  return {
    type: bare === "refused" ? "string" : ["string", "number"],
    description: "A duration, such as 90s, 1h30m or 2d",
  };
}

export function durationSchema(bare: BareNumbers, least = 0): z.ZodType<number, unknown> {
  return checked((value) => readDuration(value, bare, least), durationShape(bare));
}

export function formatDuration(milliseconds: number): string {
  let left = Math.round(milliseconds);
  let text = "";
  for (const unit of ["d", "h", "m", "s", "ms"]) {
    const size = UNITS[unit] as number;
    if (left >= size) text += `${Math.floor(left / size)}${unit}`;
    left %= size;
  }
  return text || "0s";
}
