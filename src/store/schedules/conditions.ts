// The conditions under which a schedule is registered, and the tags by which a caller names what it has read.
import { createHash } from "node:crypto";
import type { IfExists } from "../../workflow/definition.js";

export interface Conditions {
  readonly ifExists?: IfExists | undefined;
  /** The code must be scheduled with a definition that has one of these tags. "*" stands for any. */
  readonly ifMatch?: string | undefined;
  /** The code must not be scheduled with a definition that has one of these tags. */
  readonly ifNoneMatch?: string | undefined;
}

export const CONDITION_FIELDS = { ifExists: "text", ifMatch: "text?", ifNoneMatch: "text?" } as const;

/** Thrown if `ifMatch` or `ifNoneMatch` does not hold. Only the HTTP API sets those. */
export class UnmetCondition extends Error {}

export function isConditional({ ifExists = "update", ifMatch, ifNoneMatch }: Conditions): boolean {
  return ifExists !== "update" || ifMatch !== undefined || ifNoneMatch !== undefined;
}

/** A tag changes with the encoded definition, and not when the schedule fires or is paused. Lua has no other hash. */
export function tagOf(definition: string): string {
  return createHash("sha1").update(definition).digest("hex");
}

export function tagOfRecord(record: string): string {
  return tagOf(record.replace(/^\d+\n[^\n]*\n/, ""));
}
