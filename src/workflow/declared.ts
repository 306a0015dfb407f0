// Checks lists of schedules, and identifies those that a file declares.
import { invalid, Problems, quote } from "../base/errors.js";
import { digest } from "../base/ids.js";
import { isObject, stringifyJson } from "../base/json.js";
import type { Definition } from "./definition.js";
import { readSchedule, type ScheduleContext } from "./read-schedule.js";

export interface Declared {
  readonly definition: Definition;
  /** Changes with what the entry says, and not with its spelling or with the defaults around it. */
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
  const { timing, policy, body } =
    context.timezone === "UTC" ? definition : readSchedule(entry, { ...context, timezone: "UTC" });
  return digest(stringifyJson([timing, policy, body.slice(body.indexOf("\n"))]));
}

/** An entry without a code gets one made from what it says, so that every start finds the same schedule. */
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
