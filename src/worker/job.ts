import { CarillonError, type ErrorCode } from "../base/errors.js";
import type { Claimed, Consumer, DropReason } from "../brokers/node-workers.js";

/** `timeLimit` is a limit set in a message from another producer. `timeout` means that the scheduler gave up. */
export type Interruption = DropReason | "timeLimit" | "shutdown";

const REASONS: Record<Interruption, [ErrorCode, string]> = {
  canceled: ["RUN_CANCELED", "the run was canceled"],
  timeout: ["TIMEOUT", "the attempt timed out"],
  timeLimit: ["TIMEOUT", "the task's time limit was exceeded"],
  salvaged: ["TIMEOUT", "this worker's lease ran out, and the task went back on its queue"],
  shutdown: ["CLOSED", "the worker is stopping"],
};

/** How long a handler has to end after its signal was aborted, before its slot goes to another task. */
export const GRACE = 5000;

/** A message that this worker has claimed. */
export class Job {
  interruption: Interruption | undefined;
  /** The task's name. Set once the handler has been called. */
  task: string | undefined;
  #controller: AbortController | undefined;
  #onInterruption: (() => void) | undefined;

  constructor(
    readonly queue: Consumer,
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

  /** Resolves as `work` does, or to undefined if `work` is still running `GRACE` milliseconds after an interruption. */
  unlessStuck<T>(work: Promise<T>): Promise<T | undefined> {
    return new Promise((resolve) => {
      let timer: NodeJS.Timeout | undefined;
      // A worker that is stopping has a time limit of its own.
      this.#onInterruption = () => {
        if (this.interruption !== "shutdown") timer ??= setTimeout(() => resolve(undefined), GRACE).unref();
      };
      if (this.interruption) this.#onInterruption();
      void work.then((value) => {
        this.#onInterruption = undefined;
        clearTimeout(timer);
        resolve(value);
      });
    });
  }

  interrupt(why: Interruption): void {
    this.interruption ??= why;
    this.#onInterruption?.();
    this.#controller?.abort(this.reason);
  }
}
