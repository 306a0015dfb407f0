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

export function encodeDefinition({ timing, policy, body }: Definition): string {
  return `${encodeLine(timing)}\n${encodeLine(policy)}\n${body}`;
}

export function damaged(what: string, name: string, cause: string): CarillonError {
  return new CarillonError("DAMAGED", `the stored ${what} ${quote(name)} is damaged: ${cause}`);
}

/** Throws if the record is damaged. The body is left unread. */
export function decodeRecord(code: string, text: string): ScheduleRecord {
  const match = /^(\d+)\n([^\n]*)\n(?:([^\n]*)\n([^\n]*)\n|$)/.exec(text);
  if (!match) throw new Error("it does not begin with a revision, a state, a timing and a policy");
  const [header, revision = "", state = "", timing = "", policy = ""] = match;
  return {
    code,
    revision,
    state: decodeLine<ScheduleState>(state),
    timing: decodeLine<Timing>(timing),
    policy: decodeLine<Policy>(policy),
    body: text.slice(header.length),
  };
}

/** A cancel leaves a revision and a state that begins with its instant. */
export function isCanceledRecord(text: string): boolean {
  return /^\d+\n\{"canceledAt"/.test(text);
}

/** Throws `DAMAGED` if it is. */
export function readRecord(code: string, text: string): ScheduleRecord {
  try {
    return decodeRecord(code, text);
  } catch (error) {
    throw damaged("schedule", code, messageOf(error));
  }
}

/** When a schedule is due, as scripts take it. */
export function scoreText(due: number | undefined): string | number {
  return due === Number.POSITIVE_INFINITY ? "inf" : (due ?? "");
}

export function readScore(score: string | null | undefined): number | undefined {
  if (score === "inf") return Number.POSITIVE_INFINITY;
  const value = Number(score ?? Number.NaN);
  return Number.isFinite(value) ? value : undefined;
}
