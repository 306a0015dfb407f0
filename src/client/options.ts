// The options of registering and of `apply`. They have their own file, so that the thread which reads the bodies of
// HTTP requests need not load the store's code.
import { z } from "zod";
import { oneOf, parseWith } from "../base/schema.js";
import { IF_EXISTS } from "../workflow/definition.js";
import type { RegisterOptions } from "./types.js";

export const applyOptions = z.strictObject({
  name: z.string().min(1),
  dryRun: z.boolean().default(false),
  prune: z.boolean().default(false),
  force: z.boolean().default(false),
});

export const registerOptions = z.strictObject({ ifExists: oneOf(IF_EXISTS).optional() });

/** A number is ignored, since `schedules.map(app.schedule, app)` passes each index in place of the options. */
export function readRegisterOptions(given: unknown): RegisterOptions | undefined {
  return given === undefined || typeof given === "number" ? undefined : parseWith(registerOptions, given);
}
