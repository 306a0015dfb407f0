// What a task's state in the result backend says of an attempt that has sent no receipt.
import type { BackendState, Outcome } from "../../protocols/protocol.js";
import { isTimeout } from "../../protocols/states.js";
import type { RoutedStep } from "../../workflow/plan.js";
import type { StepRecord } from "../../workflow/run.js";

const UNREADABLE = "the task succeeded without a receipt, and its result is in a format that Carillon does not read";

/** Set if the state shows that the task may have done its work, in whichever attempt, so that no other may be sent. */
export function workDoneIn(state: BackendState | undefined, { task }: RoutedStep): Outcome | undefined {
  if (state?.state === "FAILURE" && (state.hasRun || state.mayHaveRun))
    return { error: state.error ?? "", hasRun: true };
  if (state?.state !== "SUCCESS") return undefined;
  const output = task.ignoreResult ? { values: [] } : state.output;
  return output ? { output } : { error: UNREADABLE, hasRun: true };
}

/** Set if the state shows how the latest attempt has ended. */
export function outcomeIn(state: BackendState, step: RoutedStep, record: StepRecord): Outcome | undefined {
  const { attempt, sentAt = 0, past = [] } = record;
  const { error = "", at = 0 } = state;
  // All attempts share one id, so the state may be an earlier attempt's.
  if (attempt > 1 && at < sentAt) return undefined;
  const done = workDoneIn(state, step);
  // The scheduler's own states say nothing new, and a Node worker always sends a receipt.
  if (done || state.isFromCarillon) return done;
  if (state.state === "CANCELED") return { error, final: true };
  // An attempt that has timed out may fail at any time, and that is no failure of the latest.
  const mayBeLate = past.some((earlier) => isTimeout(earlier.error)) && !error.startsWith("NotRegistered");
  return state.state === "FAILURE" && !mayBeLate ? { error } : undefined;
}
