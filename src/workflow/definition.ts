// A schedule once it has been checked: durations are milliseconds, values are canonical and targets are resolved.
// These shapes are stored as JSON, so a change to them is a change of format.
import { quote } from "../base/errors.js";
import { stringifyJson } from "../base/json.js";
import type { MissedPolicy } from "../calendar/missed.js";
import type { Timing } from "../calendar/timing.js";
import type { Payload } from "../protocols/protocol.js";
import type { Route } from "../protocols/route.js";

export interface CheckedBackoff {
  readonly type: "fibonacci" | "fixed" | "linear" | "exponential";
  readonly delay?: number;
  readonly max?: number;
  readonly jitter?: number;
}

interface CheckedThrottle {
  /** Absent for the task's name. */
  readonly key?: string;
  readonly concurrency?: number;
  readonly rate?: { readonly max: number; readonly per: number };
}

export interface CheckedTask extends Payload {
  readonly task: string;
  readonly target?: string;
  readonly queue?: string;
  readonly immutable?: boolean;
  readonly ignoreResult?: boolean;
  readonly retries?: number;
  readonly backoff?: CheckedBackoff;
  readonly delay?: number;
  readonly timeout?: number;
  readonly expires?: number;
  readonly throttle?: CheckedThrottle;
  readonly onSuccess?: readonly CheckedWorkflow[];
  readonly onError?: readonly CheckedWorkflow[];
}

export type CheckedWorkflow =
  | CheckedTask
  | { readonly chain: readonly CheckedWorkflow[] }
  | { readonly group: readonly CheckedWorkflow[] }
  | { readonly chord: readonly CheckedWorkflow[]; readonly callback: CheckedWorkflow };

export const OVERLAP_POLICIES = ["allow", "skip", "queue", "replace"] as const;
export type OverlapPolicy = (typeof OVERLAP_POLICIES)[number];

export interface Policy {
  readonly missed?: MissedPolicy;
  readonly grace?: number;
  readonly overlap?: OverlapPolicy;
  readonly limit?: number;
  readonly pauseAfterFailures?: number;
}

/** The name of the target that the top-level settings describe. */
export const DEFAULT_TARGET = "";

/** Names a target in a message. */
export function targetText(name: string): string {
  return name === DEFAULT_TARGET ? "the default target" : `the target ${quote(name)}`;
}

/** The route of each target, by the target's name. A workflow keeps the routes that it was registered with. */
export interface Routes extends ReadonlyMap<string, Route> {
  /** For the targets with a broker of their own. `label` is the same for those that share one. */
  readonly brokers?: ReadonlyMap<string, { readonly label: string; readonly receiptsQueue?: string | undefined }>;
}

export interface Definition {
  readonly code: string;
  readonly timing: Timing;
  readonly policy: Policy;
  /** The routes and the workflow as `encodeBody` writes them. Every run keeps its own copy. */
  readonly body: string;
  /** Applies only when the schedule is created, and is not stored with the definition. */
  readonly beginsPaused?: boolean;
}

/** Whether registering one definition in place of the other would change nothing. */
export function isSameDefinition(one: Definition, other: Definition): boolean {
  return (
    one.body === other.body && stringifyJson([one.timing, one.policy]) === stringifyJson([other.timing, other.policy])
  );
}

/** What registering does with a code that is in use. */
export const IF_EXISTS = ["update", "restart", "keep", "fail"] as const;
export type IfExists = (typeof IF_EXISTS)[number];
