import { hostname } from "node:os";
import { z } from "zod";
import { Alarm, sleep } from "../base/async.js";
import { messageOf } from "../base/errors.js";
import { randomId } from "../base/ids.js";
import type { Logger } from "../base/logger.js";
import { Service } from "../base/loop.js";
import { parseWith } from "../base/schema.js";
import { durationSchema } from "../calendar/duration.js";
import type { Store } from "../store/store.js";
import { Admission } from "./admission.js";
import { Executor } from "./execution.js";
import { keepBeating } from "./heartbeat.js";
import { Intake, type IntakeParts } from "./intake.js";
import type { WorkerSettings } from "./options.js";
import { Recorder } from "./recorder.js";
import { Slots } from "./slots.js";
import { watchForStalls } from "./stalls.js";

/** How long handlers get to react to their aborted signal once the stop timeout has run out. */
const ABORT_GRACE = 1000;
const stopOptions = z.strictObject({ timeout: durationSchema("milliseconds").optional() });

export class WorkerService extends Service {
  #stopBy = Number.POSITIVE_INFINITY;
  readonly #stopAlarm = new Alarm();

  constructor(
    private readonly store: Store,
    private readonly settings: WorkerSettings,
    private readonly log: Logger,
  ) {
    super();
  }

  override async stop(options: unknown = {}): Promise<void> {
    const { timeout = this.settings.stopTimeout } = parseWith(stopOptions, options);
    this.#stopBy = Math.min(this.#stopBy, performance.now() + timeout);
    this.#stopAlarm.ring();
    return super.stop();
  }

  protected async begin(signal: AbortSignal): Promise<{ ended: Promise<unknown> }> {
    const { store, settings, log } = this;
    this.#stopBy = Number.POSITIVE_INFINITY;
    const identity = { name: `${hostname()}:${process.pid}:${randomId(8)}`, lease: settings.lease };
    const queues = settings.queues.map(({ route, weight }) => ({
      queue: store.brokers.require(route, "nodeWorkers", "cannot serve Node workers").consume(route, identity),
      weight,
    }));
    for (const { queue } of queues) await queue.heartbeat(0);
    const resources = await settings.setup?.();
    const names = settings.queues.map(({ route }) => route.queue);
    log.info({ queues: names, tasks: [...settings.tasks.keys()], concurrency: settings.concurrency }, "worker started");
    return { ended: this.#work(queues, resources, signal) };
  }

  async #work(queues: IntakeParts["queues"], resources: unknown, stopping: AbortSignal): Promise<void> {
    const { store, settings, log } = this;
    const { protocol, route } = (queues[0] as IntakeParts["queues"][0]).queue;
    const leaving = new AbortController();
    const alarm = new Alarm();
    const slots = new Slots(settings.concurrency, () => alarm.ring());
    const recorder = new Recorder(store.backends.forWorker(settings.target, protocol), log, leaving.signal);
    const admission = new Admission(slots, settings.limits, store.shards[0], stopping);
    const executor = new Executor({
      settings,
      resources,
      slots,
      admission,
      recorder,
      log,
      stopping,
      metricHooks: store.metricHooks,
    });
    const pulse = { executor, lease: settings.lease, log, signal: leaving.signal };
    watchForStalls(settings.lease, () => executor.tasks, log, leaving.signal);
    const heartbeats = queues.map(({ queue }) => keepBeating(queue, pulse));
    await Promise.all([
      new Intake({
        queues,
        slots,
        alarm,
        executor,
        beforeConsume: settings.hooks.beforeConsume,
        log,
        signal: stopping,
      }).run(),
      // With this habit the protocol's own workers promote parked tasks too, so those run even without a scheduler.
      protocol.habits.parksDelayedTasks &&
        store.brokers.get(route).parkedTasks?.keepPromoting(settings.defaultQueue, stopping, log),
    ]);
    await this.#drain(executor);
    leaving.abort();
    await Promise.all(heartbeats);
    const warn = (message: string) => (error: unknown) => log.warn({ error: messageOf(error) }, message);
    for (const { queue } of queues)
      await queue.leave().catch(warn("could not sign off; what it held goes back when its lease ends"));
    await (async () => settings.teardown?.(resources))().catch(warn("the worker's teardown failed"));
    log.info({}, "worker stopped");
  }

  async #drain(executor: Executor): Promise<void> {
    const idle = new AbortController();
    void executor.idle().then(() => idle.abort());
    // Lets the line above take effect if no task is running.
    await Promise.resolve();
    while (!idle.signal.aborted && performance.now() < this.#stopBy) {
      await this.#stopAlarm.sleep(this.#stopBy - performance.now(), idle.signal);
    }
    if (idle.signal.aborted) return;
    this.log.warn({}, "the time to stop is up; tasks that are still running are aborted and put back");
    executor.interruptAll();
    await sleep(ABORT_GRACE, idle.signal);
  }
}
