// The states of tasks, as workers and Carillon record them in a result backend.
import type { Output } from "./outputs.js";

export type State = "PENDING" | "RECEIVED" | "STARTED" | "RETRY" | "SUCCESS" | "FAILURE" | "CANCELED" | "SKIPPED";

export interface TaskState {
  readonly id: string;
  readonly name: string;
  readonly state: Exclude<State, "SKIPPED">;
  readonly at: number;
  readonly output?: Output;
  readonly error?: string;
}

/** A state read from a result backend. A success has no `output` if Carillon cannot read the result's format. */
export interface BackendState extends Pick<TaskState, "state" | "output" | "error"> {
  readonly at?: number;
  /** The traceback of a failure. */
  readonly stack?: string | undefined;
  /** The task did its work, and the failure came after that. */
  readonly hasRun?: boolean;
  /** The failure is not an exception from the task: the task set the state itself, or its worker failed afterwards. */
  readonly mayHaveRun?: boolean;
  /** The worker refused the task without starting it, so the failure cannot be an earlier attempt's late answer. */
  readonly isRefused?: boolean;
  /** `output` was dropped to save memory, because the results read before it in the same call were large. */
  readonly isOutputOmitted?: boolean;
  /** The scheduler or a Node worker wrote this state. */
  readonly isFromCarillon?: boolean;
}

/** What results/write-states.lua needs to know about a protocol's states. The patterns are Lua patterns. */
export interface StateRules {
  /** A state is, or may be, a success if it matches any pattern. `within` limits the search to the first bytes. */
  readonly success: readonly { readonly pattern: string; readonly within?: number }[];
  /** Each state is also published on a channel named after its key, for clients that wait for the result. */
  readonly isPublished: boolean;
}

/** How to write a state other than a success. Such a state never replaces a success. */
export interface WriteRule {
  /** A Lua pattern that the stored state must match to be replaced. A missing state counts as empty text. */
  readonly replaces: string | undefined;
  /** Whether a stored state that does not match `replaces` is deleted. Otherwise that state is left as it is. */
  readonly deletesOthers: boolean;
}

export const REPLACE_ANY: WriteRule = { replaces: "^", deletesOthers: false };

/** Whether an error's text is the one that scheduler/loops/timeouts.ts gives to an attempt that stayed silent. */
export function isTimeout(error: string): boolean {
  return /^(?:Exception: )?(?:timed out|lost): no /.test(error);
}

export function isWorkerDone(state: BackendState | undefined): boolean {
  if (state?.state === "FAILURE") return !isTimeout(state.error ?? "");
  // A Celery worker records a revoke on hearing of it, but may still hold the message and requeue it when stopping.
  return state?.state === "SUCCESS" || (state?.state === "CANCELED" && state.isFromCarillon !== false);
}
