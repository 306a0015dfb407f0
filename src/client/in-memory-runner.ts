// Executes runs in memory for `TestApp`, with the same state machine, messages and handler calls as in production.
import { invalid, quote } from "../base/errors.js";
import type { Logger } from "../base/logger.js";
import { contextOf } from "../worker/context.js";
import { effectsOf, invoke } from "../worker/invoke.js";
import { readWorkerOptions, type WorkerSettings } from "../worker/options.js";
import type { Routes } from "../workflow/definition.js";
import { messageFor } from "../workflow/hand-over.js";
import type { Step } from "../workflow/plan.js";
import type { Run, RunHost } from "../workflow/run.js";

const NEVER_ABORTED = new AbortController().signal;

export class InMemoryRunner implements RunHost {
  readonly lostAfter = Number.POSITIVE_INFINITY;
  private readonly worker: WorkerSettings | undefined;
  readonly #queue: { run: Run; step: Step; message: string }[] = [];

  constructor(
    public now: number,
    workerOptions: object | undefined,
    targets: Routes,
    private readonly resources: unknown,
    private readonly log: Logger,
  ) {
    this.worker = workerOptions && readWorkerOptions(workerOptions, targets);
  }

  handOver(run: Run, step: Step, attempt: number): ReturnType<RunHost["handOver"]> {
    const message = messageFor(run, step, attempt, "receipts");
    if (typeof message !== "string") return message;
    this.#queue.push({ run, step, message });
    return undefined;
  }

  writeState(): void {
    // There is no result backend to tell.
  }

  callOff(): void {
    // Nothing times out here, so no attempt answers late.
  }

  /** Takes a run's messages off the queue, and says how many there were. */
  withdraw(run: Run): number {
    const all = this.#queue.splice(0);
    for (const queued of all) if (queued.run !== run) this.#queue.push(queued);
    return all.length - this.#queue.length;
  }

  /** Runs the oldest queued task to its end. Returns its run, or undefined if nothing is queued. */
  async playNext(): Promise<Run | undefined> {
    const [next] = this.#queue;
    if (!next) return undefined;
    const { run, step, message } = next;
    const handler = this.worker?.tasks.get(step.task.task);
    if (!this.worker || !handler) throw invalid("tasks", `${quote(step.task.task)} is due, and has no handler`);
    this.#queue.shift();
    const delivery = step.protocol.readDelivery(message, step.route);
    const context = contextOf(delivery, {
      queue: step.route.queue,
      log: this.log,
      resources: this.resources,
      signal: () => NEVER_ABORTED,
    });
    const { ending, hooksDone } = await invoke(this.worker, handler, delivery.args, context);
    await hooksDone;
    for (const { message: receipt } of effectsOf(delivery, ending, this.now).effects.dispatches) {
      const { token, outcome } = step.protocol.readReceipt(receipt);
      run.settle(token.step, token.attempt, outcome, this);
    }
    return run;
  }
}
