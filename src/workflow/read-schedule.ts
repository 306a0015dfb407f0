// Checks a schedule as a user wrote it.

import { z } from "zod";
import { invalid, Problems, within } from "../base/errors.js";
import { randomId } from "../base/ids.js";
import { isObject } from "../base/json.js";
import { LIMITS } from "../base/limits.js";
import { checked, oneOf, parseWith, readName, withCamelKeys } from "../base/schema.js";
import { kindOf } from "../base/values.js";
import { type BareNumbers, readDuration } from "../calendar/duration.js";
import { DEFAULT_GRACE } from "../calendar/missed.js";
import { readTiming, TIMING_KINDS } from "../calendar/timing.js";
import { isSignature, scheduleOfSignature } from "../protocols/go-signature.js";
import { encodeBody } from "./body.js";
import type { Definition } from "./definition.js";
import { definitionTooLarge, readWorkflow, type WorkflowContext } from "./read-workflow.js";

export interface ScheduleContext extends WorkflowContext {
  readonly timezone: string;
}

export function readCode(value: unknown): string {
  return readName(value, LIMITS.codeBytes);
}

function scheduleSchema(bare: BareNumbers) {
  const checkedApart = z.unknown().optional();
  return z.strictObject({
    code: checked(readCode).optional(),
    cron: checkedApart,
    every: checkedApart,
    at: checkedApart,
    in: checkedApart,
    timezone: checkedApart,
    run: checked((value) => value),
    missed: oneOf(["once", "skip", "all"]).optional(),
    grace: checked((value) => readDuration(value, bare)).optional(),
    // What `get` returns may be registered again as it is.
    next: checkedApart,
  });
}

const SCHEMAS = { milliseconds: scheduleSchema("milliseconds"), refused: scheduleSchema("refused") };

/** A signature's own Code, Spec and ETA count where the schedule says nothing. */
function withSignatureFields(input: Record<string, unknown>): Record<string, unknown> {
  const { run } = input;
  if (!isSignature(run)) return input;
  const { code, ...when } = within("run", () => scheduleOfSignature(run));
  return { ...input, code: input.code ?? code, ...(TIMING_KINDS.every((key) => input[key] === undefined) && when) };
}

export function readSchedule(given: unknown, context: ScheduleContext): Definition {
  if (!isObject(given)) throw invalid("", `a schedule must be an object, not ${kindOf(given)}`);
  const problems = new Problems();
  // Left out, these would mean "now": an empty `cron:` line must not run a schedule at once.
  for (const key of TIMING_KINDS) if (given[key] === null) problems.add(key, "is empty");
  const isTimed = TIMING_KINDS.some((key) => given[key] !== undefined);
  for (const key of ["cron", "every"]) if (key in given && !isTimed) problems.add(key, "is undefined");
  const input = withSignatureFields(withCamelKeys(given) as Record<string, unknown>);
  const fields = problems.check("", () => parseWith(SCHEMAS[context.bareNumbers], input));
  const code = fields?.code ?? randomId(20);
  const timing = problems.check("", () => readTiming(input, { ...context, code }));
  const body = problems.check("run", () => {
    if (input.run === undefined) return undefined;
    const { routes, workflow } = readWorkflow(input.run, context);
    const text = encodeBody(routes, workflow);
    if (Buffer.byteLength(text) > LIMITS.definitionBytes) throw definitionTooLarge();
    return text;
  });
  problems.throwIfAny();
  const policy = {
    missed: fields?.missed === "once" ? undefined : fields?.missed,
    grace: fields?.grace === DEFAULT_GRACE ? undefined : fields?.grace,
  };
  return { code, timing, policy, body } as Definition;
}
