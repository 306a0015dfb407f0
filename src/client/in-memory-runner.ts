// Executes runs in memory for `TestApp`, with the same state machine, messages and handler calls as in production.
import { invalid, quote } from "../base/errors.js";
import { groupBy } from "../base/lists.js";
import type { Logger } from "../base/logger.js";
import { queueIdOf } from "../brokers/index.js";
import { EXPIRED } from "../protocols/delivery.js";
import type { Route } from "../protocols/route.js";
import { contextOf } from "../worker/context.js";
import { effectsOf, invoke } from "../worker/invoke.js";
import { readWorkerOptions, type WorkerSettings } from "../worker/options.js";
import type { Routes } from "../workflow/definition.js";
import { messageFor } from "../workflow/hand-over.js";
import { type Step, throttleKeyOf } from "../workflow/plan.js";
import { isOpen, type StepRecord } from "../workflow/records.js";
import type { Run, RunHost } from "../workflow/run.js";

const NEVER_ABORTED = new AbortController().signal;

export interface StepEvent {
  readonly run: Run;
  readonly at: number;
  happen(): unknown;
}

export class InMemoryRunner implements RunHost {
  readonly lostAfter = Number.POSITIVE_INFINITY;
  private readonly worker: WorkerSettings | undefined;
  /** The ids of the paused queues. */
  readonly #paused = new Set<string>();
  /** The instants of each throttle key's hand-overs. */
  readonly #starts = new Map<string, number[]>();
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

  isQueueHeld({ route }: Step): boolean {
    return this.#paused.size > 0 && this.#paused.has(queueIdOf(route));
  }

  /** Returns whether that is a change. */
  setPaused(route: Route, isPaused: boolean): boolean {
    const before = this.#paused.size;
    if (isPaused) this.#paused.add(queueIdOf(route));
    else this.#paused.delete(queueIdOf(route));
    return this.#paused.size !== before;
  }

  /**
   * What may happen next to the steps of these runs, apart from a handler running. Events at the same instant must
   * happen in the order of this list.
   */
  eventsOf(runs: Iterable<Run>): StepEvent[] {
    const open = [...runs].flatMap((run) =>
      [...run.records].flatMap(([index, record]) =>
        isOpen(record) ? { run, step: run.plan.steps[index] as Step, record } : [],
      ),
    );
    const events: StepEvent[] = [];
    for (const { run, step, record } of open) {
      if (record.phase === "waiting")
        events.push({ run, at: record.wakeAt ?? 0, happen: () => run.wake(step.index, this) });
      else if (record.expiresAt)
        events.push({ run, at: record.expiresAt, happen: () => this.#expire(run, step, record) });
    }
    open.sort((one, other) => (one.record.readyAt ?? 0) - (other.record.readyAt ?? 0));
    for (const { run, step, record } of open)
      if (record.heldBy === "pause" && !this.isQueueHeld(step))
        events.push({ run, at: this.now, happen: () => run.release(step.index, this) });
    for (const [key, claims] of groupBy(
      open.filter(({ record }) => record.ticket),
      ({ step }) => throttleKeyOf(step),
    )) {
      const first = claims.find(({ record }) => record.heldBy);
      const { concurrency = Number.POSITIVE_INFINITY, rate } = first?.step.task.throttle ?? {};
      if (!first || claims.filter(({ record }) => !record.heldBy).length >= concurrency) continue;
      const { run, step, record } = first;
      const oldest = rate && this.#starts.get(key)?.at(-rate.max);
      const at = rate && oldest !== undefined ? Math.max(this.now, oldest + rate.per) : this.now;
      events.push({ run, at, happen: () => run.admit(step.index, record.ticket as string, this) });
    }
    return events;
  }

  handOver(run: Run, step: Step, attempt: number, expiresAt: number | undefined): ReturnType<RunHost["handOver"]> {
    const message = messageFor(run, step, attempt, "receipts", expiresAt);
    if (typeof message !== "string") return message;
    const { rate } = step.task.throttle ?? {};
    if (rate)
      this.#starts.set(
        throttleKeyOf(step),
        [...(this.#starts.get(throttleKeyOf(step)) ?? []), this.now].slice(-rate.max),
      );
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
    const next = this.#queue.find(({ step }) => !this.isQueueHeld(step));
    if (!next) return undefined;
    const { run, step, message } = next;
    const handler = this.worker?.tasks.get(step.task.task);
    if (!this.worker || !handler) throw invalid("tasks", `${quote(step.task.task)} is due, and has no handler`);
    this.#queue.splice(this.#queue.indexOf(next), 1);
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

  #expire(run: Run, step: Step, { attempt }: StepRecord): void {
    const place = this.#queue.findIndex((queued) => queued.run === run && queued.step === step);
    if (place < 0) run.postpone(step.index, attempt, Number.POSITIVE_INFINITY, { taken: "surely" });
    else {
      this.#queue.splice(place, 1);
      run.settle(step.index, attempt, EXPIRED, this);
    }
  }
}
