// Checks lists of schedules, and identifies those that a file declares.
import { invalid, Problems, quote } from "../base/errors.js";
import { digest } from "../base/ids.js";
import { isObject, stringifyJson } from "../base/json.js";
import type { Definition } from "./definition.js";
import { readSchedule, type ScheduleContext, timingIn } from "./read-schedule.js";

export interface Declared {
  readonly definition: Definition;
  /** A hash of the entry's meaning. It does not change with the entry's spelling or with the configured defaults. */
  readonly digest: string;
  readonly isNamed: boolean;
}

export function listOf(given: unknown): unknown[] {
  if (typeof (given as Iterable<unknown>)?.[Symbol.iterator] !== "function") throw invalid("", "must be a list");
  return [...(given as Iterable<unknown>)];
}

export function readSchedules(given: readonly unknown[], context: ScheduleContext): Definition[] {
  const problems = new Problems();
  const places = new Map<string, number>();
  const definitions = Array.from(given, (schedule, index) => {
    const definition = problems.check(`[${index}]`, () => readSchedule(schedule, context));
    const first = definition && places.get(definition.code);
    if (definition && first === undefined) places.set(definition.code, index);
    else if (definition) {
      problems.add(
        `[${index}].code`,
        `${quote(definition.code)} is also the code of schedule number ${Number(first) + 1}; give each its own`,
      );
    }
    return definition as Definition;
  });
  problems.throwIfAny();
  return definitions;
}

function digestOf(entry: unknown, definition: Definition, context: ScheduleContext): string {
  const { code, policy, body } = definition;
  const timing =
    context.timezone === "UTC"
      ? definition.timing
      : timingIn(entry as Record<string, unknown>, { code, timezone: "UTC", bareNumbers: context.bareNumbers });
  return digest(stringifyJson([timing, policy, body.slice(body.indexOf("\n"))]));
}

/** An entry without a code gets one derived from its digest, so that every start finds the same schedule. */
export function readDeclared(given: readonly unknown[], context: ScheduleContext): Declared[] {
  return readSchedules(given, context).map((definition, index) => {
    const entry = given[index];
    const digest = digestOf(entry, definition, context);
    const isNamed = isObject(entry) && entry.code != null;
    return {
      digest,
      isNamed,
      definition: isNamed ? definition : { ...definition, code: `declared-${digest.slice(0, 16)}` },
    };
  });
}
