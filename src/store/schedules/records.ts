// A schedule as it is stored: six lines that hold its revision, state, timing, policy, routes and workflow.
import { CarillonError, messageOf, quote } from "../../base/errors.js";
import { isObject, stringifyJson } from "../../base/json.js";
import type { Timing } from "../../calendar/timing.js";
import type { ScheduleState } from "../../policy/state.js";
import type { Definition, Policy } from "../../workflow/definition.js";

export interface ScheduleRecord extends Definition {
  readonly revision: string;
  readonly state: ScheduleState;
}

/** An empty object is stored as an empty line. */
export function encodeLine(value: object): string {
  const text = stringifyJson(value);
  return text === "{}" ? "" : text;
}

export function decodeLine<T>(line: string): T {
  const value: unknown = line === "" ? {} : JSON.parse(line);
  if (!isObject(value)) throw new Error("a line is not an object");
  return value as T;
}

let latest = { instant: 0, text: "0" };

/** The last answer is cached, since a burst has the same instant many times. */
function base36(instant: number): string {
  if (instant !== latest.instant) latest = { instant, text: instant.toString(36) };
  return latest.text;
}

/** A one-off that has fired is left with only its occurrence and a count of 1. That state is stored as the bare instant. */
export function encodeEndedState(state: ScheduleState): string {
  const { last = -1, count } = state;
  let fields = 0;
  for (const name in state) if (state[name as keyof ScheduleState] !== undefined) fields++;
  return fields === 2 && last >= 0 && count === 1 ? base36(last) : encodeLine(state);
}

export function decodeState(line: string): ScheduleState {
  return /^[0-9a-z]{1,10}$/.test(line)
    ? { last: Number.parseInt(line, 36), count: 1 }
    : decodeLine<ScheduleState>(line);
}

export function encodeDefinition({ timing, policy, body }: Definition): string {
  return `${encodeLine(timing)}\n${encodeLine(policy)}\n${body}`;
}

export function damaged(what: string, name: string, cause: string): CarillonError {
  return new CarillonError("DAMAGED", `the stored ${what} ${quote(name)} is damaged: ${cause}`);
}

/** Throws if the record is damaged. The body is not parsed, so damage there goes unnoticed. */
export function decodeRecord(code: string, text: string): ScheduleRecord {
  const match = /^(\d+)\n([^\n]*)\n(?:([^\n]*)\n([^\n]*)\n|$)/.exec(text);
  if (!match) throw new Error("it does not begin with a revision, a state, a timing and a policy");
  const [header, revision = "", state = "", timing = "", policy = ""] = match;
  return {
    code,
    revision,
    state: decodeState(state),
    timing: decodeLine<Timing>(timing),
    policy: decodeLine<Policy>(policy),
    body: text.slice(header.length),
  };
}

/** A cancel leaves a record with only a revision and a state, and that state begins with `canceledAt`. */
export function isCanceledRecord(text: string): boolean {
  return /^\d+\n\{"canceledAt"/.test(text);
}

/** Decodes a record as `decodeRecord` does, but reports damage with the error code `DAMAGED`. */
export function readRecord(code: string, text: string): ScheduleRecord {
  try {
    return decodeRecord(code, text);
  } catch (error) {
    throw damaged("schedule", code, messageOf(error));
  }
}

/** Encodes a due time for the scripts: "inf" for infinity, and "" for no further occurrence. */
export function scoreText(due: number | undefined): string | number {
  return due === Number.POSITIVE_INFINITY ? "inf" : (due ?? "");
}
