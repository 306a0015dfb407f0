// Parses a whole cron spec: an optional zone prefix, and then either an @ shorthand or the fields.
import { invalid, quote } from "../../base/errors.js";
import { LIMITS } from "../../base/limits.js";
import { Cache } from "../../base/lists.js";
import { suggestion } from "../../base/schema.js";
import { kindOf } from "../../base/values.js";
import { parseDurationText, readDuration, SECOND } from "../duration.js";
import type { Pattern } from "../pattern.js";
import { readZone, type Zone } from "../zone.js";
import { type CronFields, readCronFields } from "./fields.js";
import { cronPattern } from "./search.js";

export type Spec = {
  /** The spec as given, with its spaces tidied. */
  readonly text: string;
  /** The zone of a `CRON_TZ=` or `TZ=` prefix. */
  readonly zone: Zone | undefined;
} & ({ readonly fields: CronFields; readonly pattern: Pattern } | { readonly every: number });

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

function parse(given: string, seed: string): Spec {
  const text = given.trim().replace(/\s+/g, " ");
  const [, zoneName, body = ""] = /^(?:(?:CRON_)?TZ=(\S*) ?)?(.*)$/i.exec(text) ?? [];
  const zone = zoneName === undefined ? undefined : readZone(zoneName || "UTC");
  if (body === "") throw invalid("", 'is empty; write a spec such as "0 6 * * *"');
  if (/^@every( |$)/i.test(body)) return { text, zone, every: readEvery(body.slice("@every ".length)) };
  const fieldText = body.startsWith("@") ? SHORTHANDS.get(body.toLowerCase()) : body;
  if (fieldText === undefined) {
    throw invalid("", `${quote(body)} is not a known shorthand${suggestion(body, SHORTHANDS.keys())}`);
  }
  const fields = readCronFields(fieldText, seed);
  const pattern = cronPattern(fields);
  if (!Number.isFinite(pattern.nextWallTime(0))) {
    throw invalid("", `${quote(text)} never fires: none of its months has such a day of month`);
  }
  return { text, zone, fields, pattern };
}

const specs = new Cache<string, Spec>(20_000);

/** `seed`, the schedule's code, fixes the value of each `H`. */
export function readSpec(value: unknown, seed: string): Spec {
  if (typeof value !== "string") throw invalid("", `must be text such as "0 6 * * *", not ${kindOf(value)}`);
  if (value.length > LIMITS.specCharacters) {
    throw invalid("", `is longer than the limit of ${LIMITS.specCharacters} characters`);
  }
  const key = /(?:^|[\s,])h/i.test(value) ? `${value.length}:${value}${seed}` : `:${value}`;
  return specs.get(key) ?? specs.set(key, parse(value, seed));
}
