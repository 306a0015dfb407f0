// Checks a schedule as a user wrote it.
import { z } from "zod";
import { invalid, Problems, within } from "../base/errors.js";
import { randomId } from "../base/ids.js";
import { isObject } from "../base/json.js";
import { LIMITS } from "../base/limits.js";
import { checked, numeric, oneOf, parseWith, readName, withCamelKeys } from "../base/schema.js";
import { isLongerThan } from "../base/text.js";
import { kindOf } from "../base/values.js";
import { type BareNumbers, durationSchema, durationShape } from "../calendar/duration.js";
import { DEFAULT_GRACE } from "../calendar/missed.js";
import {
  ONLY_IF_RECURRING,
  readTiming,
  rereadTiming,
  TIMING_KINDS,
  type TimingContext,
} from "../calendar/read-timing.js";
import { isRecurring, type Timing } from "../calendar/timing.js";
import { isSignature, scheduleOfSignature } from "../protocols/go/signature.js";
import { STATUS_FIELDS } from "./as-written.js";
import { encodeBody } from "./body.js";
import { type Definition, OVERLAP_POLICIES } from "./definition.js";
import { definitionTooLarge, readWorkflow, WORKFLOW_SHAPE, type WorkflowContext } from "./read-workflow.js";

export interface ScheduleContext extends WorkflowContext, Pick<TimingContext, "timezone" | "wasStored"> {}

export function readCode(value: unknown): string {
  if (value === "." || value === "..") throw invalid("", "must be more than dots, which a URL's path cannot hold");
  return readName(value, LIMITS.codeBytes);
}

function scheduleSchema(bare: BareNumbers) {
  // The timing fields depend on each other, so `readTiming` checks them together.
  const timing = (shape: Record<string, unknown>) => z.unknown().meta(shape).optional();
  const instant = timing({ type: "string", description: "ISO 8601; without an offset, in the schedule's zone" });
  const count = numeric(z.int().min(1)).optional();
  return z.strictObject({
    code: checked(readCode, {
      type: ["string", "number"],
      description: "Its identity, and the handle for cancelling it",
    }).optional(),
    cron: timing({ type: "string", description: 'A spec such as "0 6 * * *"' }),
    rrule: timing({ type: "string", description: "An RFC 5545 rule such as FREQ=WEEKLY;INTERVAL=2;BYDAY=MO" }),
    every: timing(durationShape(bare)),
    at: instant,
    in: timing(durationShape(bare)),
    timezone: timing({
      type: "string",
      description: "An IANA name such as Europe/Berlin, or an offset such as UTC+02:00",
    }),
    start: instant,
    end: instant,
    jitter: timing(durationShape(bare)),
    run: checked((value) => value, WORKFLOW_SHAPE),
    missed: oneOf(["once", "skip", "all"]).optional(),
    grace: durationSchema(bare).optional(),
    overlap: oneOf(OVERLAP_POLICIES).optional(),
    limit: count,
    pauseAfterFailures: count,
    paused: z
      .boolean()
      .meta({ description: "It begins paused. This has no effect on a schedule that exists." })
      .optional(),
  });
}

export const SCHEDULE_SCHEMAS = { milliseconds: scheduleSchema("milliseconds"), refused: scheduleSchema("refused") };

/** Drops the status fields, so that what `get` returns can be registered again. In a file they remain errors. */
function withoutStatus(input: Record<string, unknown>): Record<string, unknown> {
  if (!("next" in input)) return input;
  return Object.fromEntries(
    Object.entries(input).filter(
      ([key, value]) => value === true || !(STATUS_FIELDS as readonly string[]).includes(key),
    ),
  );
}

/** A signature's own Code, Spec and ETA apply where the schedule gives no code or no timing. */
function withSignatureFields(input: Record<string, unknown>): Record<string, unknown> {
  const { run } = input;
  if (!isSignature(run)) return input;
  const { code, ...when } = within("run", () => scheduleOfSignature(run));
  return { ...input, code: input.code ?? code, ...(TIMING_KINDS.every((key) => input[key] === undefined) && when) };
}

function fieldsOf(given: Record<string, unknown>): Record<string, unknown> {
  return withSignatureFields(withCamelKeys(withoutStatus(given)) as Record<string, unknown>);
}

/** The timing that a schedule which has been checked would have with another default zone. */
export function timingIn(given: Record<string, unknown>, context: TimingContext): Timing {
  return rereadTiming(fieldsOf(given), context);
}

export function readSchedule(given: unknown, context: ScheduleContext): Definition {
  if (!isObject(given)) throw invalid("", `a schedule must be an object, not ${kindOf(given)}`);
  const problems = new Problems();
  // A schedule with no timing runs now, so an empty `cron:` line must be an error and not count as left out.
  for (const key of TIMING_KINDS) if (given[key] === null) problems.add(key, "is empty");
  const isTimed = TIMING_KINDS.some((key) => given[key] !== undefined);
  for (const key of ["cron", "rrule", "every"]) if (key in given && !isTimed) problems.add(key, "is undefined");
  const input = fieldsOf(given);
  const fields = problems.check("", () => parseWith(SCHEDULE_SCHEMAS[context.bareNumbers], input));
  const { timezone, bareNumbers, wasStored } = context;
  const code = fields?.code ?? randomId(20);
  const timing = problems.check("", () => readTiming(input, { code, timezone, bareNumbers, wasStored }));
  const body = problems.check("run", () => {
    if (input.run === undefined) return undefined;
    const { routes, workflow } = readWorkflow(input.run, context);
    const text = encodeBody(routes, workflow);
    if (isLongerThan(text, LIMITS.definitionBytes)) throw definitionTooLarge();
    return text;
  });
  if (fields?.limit && timing && !isRecurring(timing)) problems.add("limit", ONLY_IF_RECURRING);
  problems.throwIfAny();
  const policy = {
    missed: fields?.missed === "once" ? undefined : fields?.missed,
    grace: fields?.grace === DEFAULT_GRACE ? undefined : fields?.grace,
    overlap: fields?.overlap === "allow" ? undefined : fields?.overlap,
    limit: fields?.limit,
    pauseAfterFailures: fields?.pauseAfterFailures,
  };
  return { code, timing, policy, body, beginsPaused: fields?.paused } as Definition;
}
