// Checks when a schedule runs, as a user wrote it.
import { invalid, invalidInput, type Problem, Problems, quote, within } from "../base/errors.js";
import { readSpec } from "./cron/spec.js";
import { type BareNumbers, readDuration, SECOND } from "./duration.js";
import { isoText, readInstant, skippedWallTime } from "./instant.js";
import { hasSameTimes, needOfStart } from "./rrule/defaults.js";
import { readRuleLines } from "./rrule/lines.js";
import { readRule } from "./rrule/rule.js";
import { isRecurring, seriesOf, type Timing, wallStartOf } from "./timing.js";
import { zoneOf } from "./zone.js";
import { refusalOfZone } from "./zone-names.js";

export type TimingInput = { readonly [Key in keyof Timing]?: unknown };

export interface TimingContext {
  readonly code: string;
  readonly timezone: string;
  readonly bareNumbers: BareNumbers;
  /** Whether a store has held the code with this timing. Its spelling is then not refused as misleading. */
  readonly wasStored?: ((code: string, timing: Timing) => boolean) | undefined;
}

export const TIMING_KINDS = ["cron", "rrule", "every", "at", "in"] as const;
export const ONLY_IF_RECURRING = "goes with cron, rrule or every only";

/** Tidies a rule's text, and moves what its DTSTART line says to `start` and `timezone`. */
function withRuleLines(input: TimingInput): TimingInput {
  const { rule, start, timezone } = within("rrule", () => readRuleLines(input.rrule));
  if (start === undefined) return { ...input, rrule: rule.text };
  if (input.start !== undefined) throw invalid("start", "cannot be combined with a DTSTART line in rrule");
  const named = timezone && within("rrule", () => zoneOf(timezone).name);
  if (named && input.timezone !== undefined && within("timezone", () => zoneOf(input.timezone)).name !== named)
    throw invalid("timezone", `differs from the TZID in rrule, ${quote(named)}`);
  return {
    ...input,
    rrule: rule.text,
    start,
    timezone: named ?? input.timezone ?? (start.endsWith("Z") ? "UTC" : undefined),
  };
}

function kindOfTiming(input: TimingInput): (typeof TIMING_KINDS)[number] | undefined {
  const [kind, second] = TIMING_KINDS.filter((key) => input[key] !== undefined);
  if (second) throw invalid(second, `cannot be combined with ${kind}; give one of cron, rrule, every, at and in`);
  return kind;
}

function tidied(input: TimingInput): TimingInput {
  return kindOfTiming(input) === "rrule" ? withRuleLines(input) : input;
}

function parse(input: TimingInput, context: TimingContext): Timing {
  const kind = kindOfTiming(input);
  const problems = new Problems();
  const named = input.timezone === undefined ? undefined : problems.check("timezone", () => zoneOf(input.timezone));
  const zone = named ?? zoneOf(context.timezone);
  const timing = problems.check(kind ?? "", (): Timing => {
    if (kind === undefined) return {};
    if (kind === "every") return { every: readDuration(input.every, context.bareNumbers, 1) };
    if (kind === "in") return { in: readDuration(input.in, context.bareNumbers) };
    if (kind === "at") return { at: readInstant(input.at, zone) };
    if (kind === "rrule") return { rrule: input.rrule as string, timezone: zone.name };
    const spec = readSpec(input.cron, context.code);
    return { cron: spec.text, timezone: (spec.zone ?? zone).name };
  });
  const [start, end] = (["start", "end"] as const).map((key) => {
    if (input[key] === undefined) return undefined;
    if (timing && !isRecurring(timing)) problems.add(key, ONLY_IF_RECURRING);
    return problems.check(key, () => readInstant(input[key], timing?.timezone ? zoneOf(timing.timezone) : zone));
  });
  if (start !== undefined && end !== undefined && end < start) problems.add("end", "is earlier than start");
  const jitter =
    input.jitter === undefined ? 0 : problems.check("jitter", () => readDuration(input.jitter, context.bareNumbers));
  problems.throwIfAny();
  if (start === undefined && end === undefined && !jitter) return timing as Timing;
  return {
    ...timing,
    // A rule counts in whole seconds, and must not miss its own start by a fraction of one.
    ...(start !== undefined && { start: kind === "rrule" ? start - (start % SECOND) : start }),
    ...(end !== undefined && { end }),
    ...(jitter ? { jitter } : {}),
  };
}

function checkRule({ end: _, ...timing }: Timing, writtenStart: unknown): void {
  const rule = readRule(timing.rrule as string);
  const need = timing.start === undefined && needOfStart(rule);
  if (need) throw invalid("start", `is required with this rrule, since ${need}`);
  const skipped = skippedWallTime(writtenStart, zoneOf(timing.timezone));
  if (skipped !== undefined && !hasSameTimes(rule, skipped, wallStartOf(timing) as number)) {
    const time = isoText(skipped).slice(11, 16);
    throw invalid(
      "start",
      `gives the rule its times of day, but the clocks skip ${time} that day; start on another day`,
    );
  }
  if (within("rrule", () => seriesOf(timing, "", 0)(-1)) === undefined) {
    const cause = rule.until ? "between its start and its UNTIL" : "within 400 years of its start";
    throw invalid("rrule", `${quote(rule.text)} never fires: no time ${cause} fits all of its parts`);
  }
}

/** What new input would be refused for, because it is likely to be misread. A stored schedule keeps its reading. */
export function refusalsOf({ cron, timezone }: Timing, code: string): Problem[] {
  const spec = cron === undefined ? undefined : readSpec(cron, code);
  const ofZone = timezone === undefined ? undefined : refusalOfZone(timezone);
  const problems = spec?.refusal ? [{ field: "cron", message: spec.refusal }] : [];
  return ofZone ? [...problems, { field: spec?.zone ? "cron" : "timezone", message: ofZone }] : problems;
}

/** Reads a timing that `readTiming` has taken before, perhaps with another default zone. */
export function rereadTiming(given: TimingInput, context: TimingContext): Timing {
  return parse(tidied(given), context);
}

export function readTiming(given: TimingInput, context: TimingContext): Timing {
  const input = tidied(given);
  const timing = parse(input, context);
  // A timing without a zone of its own has still used the named one, to read its instants.
  const timezone = timing.timezone ?? (input.timezone === undefined ? undefined : zoneOf(input.timezone).name);
  const refusals = refusalsOf(timezone === timing.timezone ? timing : { timezone: timezone as string }, context.code);
  if (refusals.length > 0 && !context.wasStored?.(context.code, timing)) throw invalidInput(refusals);
  if (timing.rrule !== undefined) checkRule(timing, input.start);
  return timing;
}
