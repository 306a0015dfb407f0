// Works out the outcome of an attempt that has sent no receipt, from its task's state in the result backend.
import { EXPIRED } from "../../protocols/delivery.js";
import type { Outcome } from "../../protocols/protocol.js";
import { type BackendState, isTimeout } from "../../protocols/states.js";
import type { RoutedStep } from "../../workflow/plan.js";
import type { StepRecord } from "../../workflow/records.js";

const UNREADABLE = "the task succeeded without a receipt, and its result is in a format that Carillon does not read";

/** The outcome, if the state shows that any attempt may have done the work. No further attempt may then be sent. */
export function outcomeIfWorkDone(state: BackendState | undefined, { task }: RoutedStep): Outcome | undefined {
  if (state?.state === "FAILURE" && (state.hasRun || state.mayHaveRun))
    return { error: state.error ?? "", hasRun: true };
  if (state?.state !== "SUCCESS") return undefined;
  const output = task.ignoreResult ? { values: [] } : state.output;
  return output ? { output } : { error: UNREADABLE, hasRun: true };
}

/** Whether a worker has recorded that it dropped the task for its expiry. */
export function hasExpired(state: BackendState | undefined, { task }: RoutedStep): boolean {
  return task.expires !== undefined && state?.state === "CANCELED" && /\bexpired$/.test(state.error ?? "");
}

/** The outcome of the latest attempt, or undefined if the state does not show it. */
export function outcomeIn(state: BackendState, step: RoutedStep, record: StepRecord): Outcome | undefined {
  const { attempt, sentAt = 0, past = [] } = record;
  const { error = "", at = 0 } = state;
  // All attempts share one task id, so the state may be an earlier attempt's.
  if (attempt > 1 && at < sentAt) return undefined;
  const done = outcomeIfWorkDone(state, step);
  // The scheduler's own states say nothing new, and a Node worker always sends a receipt.
  if (done || state.isFromCarillon) return done;
  if (state.state === "CANCELED") return hasExpired(state, step) ? EXPIRED : { error, final: true };
  // An earlier attempt that timed out may still fail at any time, and that must not count against the latest attempt.
  const mayBeLate = past.some((earlier) => isTimeout(earlier.error)) && !state.isRefused;
  return state.state === "FAILURE" && !mayBeLate ? { error, stack: state.stack } : undefined;
}
