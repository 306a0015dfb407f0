// Takes claimed messages through their handlers to recorded outcomes.

import { LONGEST_TIMER } from "../base/async.js";
import { messageOf, quote } from "../base/errors.js";
import type { Logger } from "../base/logger.js";
import type { Probes } from "../base/metric-hooks.js";
import { type Delivery, type Effects, type Failure, ForeignBody, withFailure } from "../protocols/delivery.js";
import { type CalledOff, type Claimed, CRASHES, type Settlement, type WorkQueue } from "../store/work-queue.js";
import type { Admission } from "./admission.js";
import { contextOf, Verdict } from "./context.js";
import { type Ending, effectsOf, type Invoked, invoke } from "./invoke.js";
import { Job } from "./job.js";
import type { WorkerSettings } from "./options.js";
import type { Recorder } from "./recorder.js";
import type { Slots } from "./slots.js";
import { StuckHandlers } from "./stuck.js";
import type { Handler } from "./types.js";

export interface ExecutorParts {
  readonly settings: WorkerSettings;
  readonly resources: unknown;
  readonly slots: Slots;
  readonly admission: Admission;
  readonly recorder: Recorder;
  readonly probes: Probes;
  readonly log: Logger;
  readonly stopping: AbortSignal;
}

export class Executor {
  readonly #jobs = new Map<Job, Promise<void>>();
  readonly #unknownNames = new Set<string>();

  readonly #stuck: StuckHandlers;

  constructor(private readonly parts: ExecutorParts) {
    this.#stuck = new StuckHandlers(parts.log, parts.probes);
  }

  /** The names of the tasks whose handlers have been called, and whose outcomes are not recorded yet. */
  get tasks(): string[] {
    return [...new Set([...this.#jobs.keys()].flatMap(({ task }) => task ?? []))];
  }

  /** Takes a message, and the slot that came with it. False if it goes back on the queue, for another worker or later. */
  accept(queue: WorkQueue, claimed: Claimed): boolean {
    const { settings, admission } = this.parts;
    const job = new Job(queue, claimed);
    const { ticket, text, list } = claimed;
    let delivery: Delivery;
    try {
      delivery = queue.protocol.readDelivery(text, queue.route, settings.defaultQueue);
    } catch (error) {
      if (error instanceof ForeignBody && !settings.tasks.has(String(error.task)))
        return this.#passOver(job, String(error.task), false);
      this.#track(job, this.#bury(job, `the message cannot be read: ${messageOf(error)}`));
      return true;
    }
    const { id, name, notBefore = 0, token } = delivery;
    if (delivery.isPeriodic)
      return this.#passOver(
        job,
        name,
        false,
        'only a Vecna worker can run its periodic tasks; see "carillon import vecna"',
      );
    const handler = settings.tasks.get(name);
    if (!handler && token && delivery.dropIfUnregistered) {
      // A Go worker drops such a step in silence, and its run waits for a timeout.
      const effects = delivery.failed({ error: `a worker has no handler named ${quote(name)}` }, queue.clock.now);
      this.#track(job, this.#dismiss(job, { ticket, fate: "done" }, effects));
      return true;
    }
    if (!handler) return this.#passOver(job, name, delivery.dropIfUnregistered);
    if (notBefore > queue.clock.now) {
      this.#track(
        job,
        this.#dismiss(job, { ticket, fate: "done", dispatches: [{ id, list, message: text, at: notBefore }] }),
      );
      return true;
    }
    const original = token && claimed.crashes > 0 && this.#workOn(text);
    if (original) {
      this.#track(job, this.#releaseAfter(original, job));
      return true;
    }
    if (admission.isFull(name)) {
      this.#track(job, this.#dismiss(job, { ticket, fate: "return" }));
      return false;
    }
    if (token) queue.watch(ticket, token);
    this.#track(job, this.#admit(job, delivery, handler));
    return true;
  }

  callOff(queue: WorkQueue, tickets: ReadonlyMap<string, CalledOff>): void {
    for (const job of this.#jobs.keys()) {
      const why = job.queue === queue && tickets.get(job.claimed.ticket);
      if (why) job.interrupt(why);
    }
  }

  interruptAll(): void {
    for (const job of this.#jobs.keys()) job.interrupt("shutdown");
  }

  idle(): Promise<unknown> {
    return Promise.all(this.#jobs.values());
  }

  #passOver(job: Job, task: string, isDropped: boolean, why = "no handler has this name"): boolean {
    if (this.#unknownNames.size < 100 && !this.#unknownNames.has(task)) {
      this.#unknownNames.add(task);
      this.parts.log.warn(
        { task, queue: job.queue.route.queue },
        `${why}; such tasks are ${isDropped ? "dropped" : "left for other workers"}`,
      );
    }
    this.#track(job, this.#dismiss(job, { ticket: job.claimed.ticket, fate: isDropped ? "done" : "return" }));
    return isDropped;
  }

  #track(job: Job, work: Promise<void>): void {
    this.#jobs.set(
      job,
      work.then(() => void this.#jobs.delete(job)),
    );
  }

  async #dismiss({ queue }: Job, settlement: Settlement, effects?: Effects): Promise<void> {
    await this.parts.recorder.record(queue, settlement, effects);
    this.parts.slots.release();
  }

  #workOn(text: string): Promise<void> | undefined {
    for (const [job, work] of this.#jobs) if (job.claimed.text === text) return work;
    return undefined;
  }

  /**
   * This worker's lease ran out, and it has claimed the copy of a message that it is still at work on. The copy goes
   * back on the queue once that work has ended. If the work succeeded, the next claim drops the copy.
   */
  async #releaseAfter(original: Promise<void>, { queue, claimed }: Job): Promise<void> {
    await original;
    queue.release(claimed.ticket);
    this.parts.slots.release();
  }

  #bury(job: Job, reason: string): Promise<void> {
    this.parts.log.error({ queue: job.queue.route.queue, reason }, "moved a message to the dead letters");
    return this.#dismiss(job, { ticket: job.claimed.ticket, fate: "done", burial: { reason } });
  }

  async #admit(job: Job, delivery: Delivery, handler: Handler): Promise<void> {
    const { admission, slots, recorder, stopping } = this.parts;
    const { queue, claimed } = job;
    const isAlone = claimed.crashes >= CRASHES.toRunAlone && claimed.crashes < CRASHES.toGiveUp;
    const mustWait = isAlone || admission.isLimited(delivery.name);
    const leave = mustWait ? await admission.enter(delivery.name, isAlone) : (): void => slots.release();
    try {
      if (stopping.aborted || job.interruption || (mustWait && !queue.holdsLease)) queue.release(claimed.ticket);
      else await this.#run(job, delivery, handler, isAlone);
    } catch (error) {
      const burial = {
        reason: `the message cannot be used: ${messageOf(error)}`,
        taskId: delivery.id,
        task: delivery.name,
      };
      this.parts.log.error(burial, "moved a message to the dead letters");
      await recorder.record(queue, { ticket: claimed.ticket, fate: "done", burial });
    } finally {
      leave();
    }
  }

  async #run(job: Job, delivery: Delivery, handler: Handler, isAlone: boolean): Promise<void> {
    const { settings, resources, recorder, log } = this.parts;
    const { queue, claimed } = job;
    const { ticket, crashes } = claimed;
    if (crashes >= CRASHES.toGiveUp) {
      const failure = { error: `${crashes} workers died while they ran it`, final: true };
      return this.#finish(job, delivery, { ...delivery.failed(failure, queue.clock.now), isDead: true }, failure);
    }
    if (delivery.expired && (delivery.expiresAt ?? Number.POSITIVE_INFINITY) <= queue.clock.now) {
      return this.#finish(job, delivery, delivery.expired(queue.clock.now));
    }
    if (isAlone) await queue.addCrashes(ticket, 1).catch(() => {});
    const noteEnd = recorder.announceStart(delivery, queue.clock.now);
    const timer =
      delivery.timeLimit && setTimeout(() => job.interrupt("timeLimit"), Math.min(delivery.timeLimit, LONGEST_TIMER));
    const context = contextOf(delivery, { queue: queue.route.queue, log, resources, signal: () => job.signal() });
    const began = performance.now();
    job.task = delivery.name;
    const invoked = invoke(settings, handler, delivery.args, context);
    const conclude = ({ ending, hooksDone }: Invoked = { ending: { error: job.reason } }): Promise<void> => {
      noteEnd();
      clearTimeout(timer);
      this.parts.probes.taskEnded?.(
        delivery.name,
        "error" in ending ? "failure" : "success",
        performance.now() - began,
      );
      const concluded = this.#conclude(job, delivery, ending, isAlone);
      return hooksDone ? concluded.then(() => hooksDone) : concluded;
    };
    const ended = await job.unlessStuck(invoked);
    if (ended) return conclude(ended);
    this.#stuck.report(job, delivery);
    if (!delivery.token || job.interruption === "canceled") return conclude();
    // Its success would still count, and while its message is held the scheduler sees that it is at work.
    this.#stuck
      .waitFor(invoked)
      .then(conclude)
      .catch((error: unknown) => {
        log.error({ task: delivery.name, error: messageOf(error) }, "could not record a late outcome");
        queue.release(ticket);
      });
  }

  async #conclude(job: Job, delivery: Delivery, ending: Ending, isAlone: boolean): Promise<void> {
    const {
      queue,
      claimed: { ticket },
    } = job;
    // An error after an interruption is put down to that, unless the handler has given up in so many words.
    const why =
      "error" in ending && !(ending.error instanceof Verdict && ending.error.failure.final)
        ? job.interruption
        : undefined;
    if (why === "shutdown") {
      if (isAlone) await queue.addCrashes(ticket, -1).catch(() => {});
      queue.release(ticket);
    } else if (why && why !== "timeLimit") {
      // Whoever called it off has recorded that in its run, but could not know whether the handler would stop.
      if (why === "timeout" && delivery.token) await queue.markDropped(delivery.token).catch(() => {});
      const effects = why === "canceled" ? delivery.canceled(queue.clock.now) : undefined;
      await this.parts.recorder.record(queue, { ticket, fate: "done" }, effects);
    } else {
      const { effects, failure } = effectsOf(delivery, why ? { error: job.reason } : ending, queue.clock.now);
      await this.#finish(job, delivery, effects, failure, !failure);
    }
  }

  #finish(
    { queue, claimed }: Job,
    delivery: Delivery,
    effects: Effects,
    failure?: Failure,
    hasSucceeded = false,
  ): Promise<void> {
    const { id: taskId, name: task } = delivery;
    const reason = failure?.error ?? "";
    if (failure)
      this.parts.log[failure.retryIn === undefined ? "warn" : "info"](
        { task, id: taskId, error: reason, stack: failure.stack },
        "task failed",
      );
    const burial = effects.isDead
      ? { reason: reason.slice(0, 1000), taskId, task, failures: withFailure(delivery, reason, queue.clock.now) }
      : undefined;
    const success = hasSucceeded ? delivery.token : undefined;
    return this.parts.recorder.record(queue, { ticket: claimed.ticket, fate: "done", burial, success }, effects);
  }
}
