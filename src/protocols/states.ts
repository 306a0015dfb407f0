// What a state in a result backend says of whether a worker is done with the task.
import type { BackendState } from "./protocol.js";

/** Whether an error's text is the one that scheduler/deadlines.ts gives to an attempt that stayed silent. */
export function isTimeout(error: string): boolean {
  return /^(?:Exception: )?(?:timed out|lost): no /.test(error);
}

export function isWorkerDone(state: BackendState | undefined): boolean {
  if (state?.state === "FAILURE") return !isTimeout(state.error ?? "");
  // A Celery worker records a revoke as it hears of it. It may still hold the message, and give that back as it stops.
  return state?.state === "SUCCESS" || (state?.state === "CANCELED" && state.isFromCarillon !== false);
}
