import { CarillonError, type ErrorCode } from "../base/errors.js";
import type { CalledOff, Claimed, WorkQueue } from "../store/work-queue.js";

/** `timeLimit` is a foreign message's own; `timeout` is the scheduler giving up on the attempt. */
export type Interruption = CalledOff | "timeLimit" | "shutdown";

const REASONS: Record<Interruption, [ErrorCode, string]> = {
  canceled: ["RUN_CANCELED", "the run was canceled"],
  timeout: ["TIMEOUT", "the attempt timed out"],
  timeLimit: ["TIMEOUT", "the task's time limit was exceeded"],
  salvaged: ["TIMEOUT", "this worker's lease ran out, and the task went back on its queue"],
  shutdown: ["CLOSED", "the worker is stopping"],
};

/** A message in a worker's hands. */
export class Job {
  interruption: Interruption | undefined;
  #controller: AbortController | undefined;

  constructor(
    readonly queue: WorkQueue,
    readonly claimed: Claimed,
  ) {}

  get reason(): CarillonError | undefined {
    return this.interruption && new CarillonError(...REASONS[this.interruption]);
  }

  signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.interruption) this.#controller.abort(this.reason);
    return this.#controller.signal;
  }

  interrupt(why: Interruption): void {
    this.interruption ??= why;
    this.#controller?.abort(this.reason);
  }
}
