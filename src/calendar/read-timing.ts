// Checks when a schedule runs, as a user wrote it.
import { invalid, Problems } from "../base/errors.js";
import { readSpec } from "./cron/spec.js";
import { type BareNumbers, readDuration } from "./duration.js";
import { readInstant } from "./instant.js";
import type { Timing } from "./timing.js";
import { readZone } from "./zone.js";

export interface TimingContext {
  readonly code: string;
  readonly timezone: string;
  readonly bareNumbers: BareNumbers;
}

export const TIMING_KINDS = ["cron", "every", "at", "in"] as const;

export function readTiming(input: { readonly [Key in keyof Timing]?: unknown }, context: TimingContext): Timing {
  const [kind, second] = TIMING_KINDS.filter((key) => input[key] !== undefined);
  if (second) throw invalid(second, `cannot be combined with ${kind}; give one of cron, every, at and in`);
  const problems = new Problems();
  const named = input.timezone === undefined ? undefined : problems.check("timezone", () => readZone(input.timezone));
  const zone = named ?? readZone(context.timezone);
  const timing = problems.check(kind ?? "", (): Timing => {
    if (kind === undefined) return {};
    if (kind === "every") return { every: readDuration(input.every, context.bareNumbers, 1) };
    if (kind === "in") return { in: readDuration(input.in, context.bareNumbers) };
    if (kind === "at") return { at: readInstant(input.at, zone) };
    const spec = readSpec(input.cron, context.code);
    return { cron: spec.text, timezone: (spec.zone ?? zone).name };
  });
  const [start, end] = (["start", "end"] as const).map((key) => {
    if (input[key] === undefined) return undefined;
    if (kind !== "cron" && kind !== "every") problems.add(key, "goes with cron or every only");
    return problems.check(key, () => readInstant(input[key], timing?.timezone ? readZone(timing.timezone) : zone));
  });
  if (start !== undefined && end !== undefined && end < start) problems.add("end", "is earlier than start");
  const jitter =
    input.jitter === undefined ? 0 : problems.check("jitter", () => readDuration(input.jitter, context.bareNumbers));
  problems.throwIfAny();
  if (start === undefined && end === undefined && !jitter) return timing as Timing;
  return {
    ...timing,
    ...(start !== undefined && { start }),
    ...(end !== undefined && { end }),
    ...(jitter ? { jitter } : {}),
  };
}
