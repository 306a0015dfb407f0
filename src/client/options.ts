// The options that the library shares with the HTTP API. They have their own file, so that the thread which reads the
// bodies of requests need not load the store's code, and so that the public types do not depend on zod's.
import { z } from "zod";
import { checked, oneOf, parseWith, readName } from "../base/schema.js";
import { IF_EXISTS, OVERLAP_POLICIES } from "../workflow/definition.js";
import type { RegisterOptions } from "./types.js";

export const applyOptions = z.strictObject({
  name: z.string().min(1),
  dryRun: z.boolean().default(false),
  prune: z.boolean().default(false),
  force: z.boolean().default(false),
});

export const registerOptions = z.strictObject({ ifExists: oneOf(IF_EXISTS).optional() });

export const noteOptions = z.strictObject({
  note: checked((value) => readName(value, 1024), { type: "string" }).optional(),
});
export const triggerOptions = z.strictObject({ overlap: oneOf(OVERLAP_POLICIES).optional() });
const instant = checked((value) => value, { type: "string", description: "ISO 8601" });
export const backfillOptions = z.strictObject({ from: instant, to: instant, concurrency: z.int().min(1).optional() });

/** A number is ignored, since `schedules.map(app.schedule, app)` passes each index in place of the options. */
export function readRegisterOptions(given: unknown): RegisterOptions | undefined {
  return given === undefined || typeof given === "number" ? undefined : parseWith(registerOptions, given);
}
