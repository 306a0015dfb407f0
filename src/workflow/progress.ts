// A schedule's progress at the time it was exported. Each field is text, exactly as the store holds it.
import { z } from "zod";
import { isObject } from "../base/json.js";
import { checked } from "../base/schema.js";
import type { Timing } from "../calendar/timing.js";
import { readCode } from "./read-schedule.js";

function isLine(text: string): boolean {
  try {
    return !text.includes("\n") && (text === "" || isObject(JSON.parse(text)));
  } catch {
    return false;
  }
}

const line = z.string().refine(isLine, "is not as export wrote it");

/** This shape is stored, in users' backups. */
export const progressSchema = z.strictObject({
  code: checked(readCode, { type: "string" }),
  /** `state`, `timing` and `due` are set for a schedule that has a further occurrence. */
  state: line.optional(),
  timing: line.optional(),
  due: z
    .string()
    .regex(/^(?:\d{1,15}|inf)$/, "is not as export wrote it")
    .optional(),
  /** The record that remains of a declared schedule that has ended, without its revision. */
  ended: z.string().optional(),
  declaration: line.optional(),
});

export type Progress = z.output<typeof progressSchema>;

/** Tells whether an export holds a code with this spec and zone, which must then be taken as they were stored. */
export function wasStoredIn(progress: readonly Progress[]): (code: string, timing: Timing) => boolean {
  const lines = new Map(progress.map(({ code, timing }) => [code, timing]));
  return (code, { cron, timezone }) => {
    const stored: Timing = JSON.parse(lines.get(code) || "{}");
    return stored.timezone !== undefined && stored.timezone === timezone && stored.cron === cron;
  };
}
