import { hostname } from "node:os";
import { Alarm, sleep } from "../base/async.js";
import { messageOf } from "../base/errors.js";
import { randomId } from "../base/ids.js";
import type { Logger } from "../base/logger.js";
import { loop, Service } from "../base/loop.js";
import { Lookout } from "../store/lookout.js";
import { StateWriter } from "../store/state-writer.js";
import type { Store } from "../store/store.js";
import { WorkQueue } from "../store/work-queue.js";
import { Executor } from "./execution.js";
import type { WorkerSettings } from "./options.js";

export class WorkerService extends Service {
  constructor(
    private readonly store: Store,
    private readonly settings: WorkerSettings,
    private readonly log: Logger,
  ) {
    super();
  }

  protected async begin(signal: AbortSignal): Promise<{ ended: Promise<unknown> }> {
    const { store, settings, log } = this;
    const queue = new WorkQueue(
      store.shard.connection,
      settings.route,
      `${hostname()}:${process.pid}:${randomId(8)}`,
      settings.lease,
    );
    await queue.heartbeat();
    log.info(
      { queue: settings.route.queue, tasks: [...settings.tasks.keys()], concurrency: settings.concurrency },
      "worker started",
    );
    return { ended: this.#work(queue, signal) };
  }

  async #work(queue: WorkQueue, signal: AbortSignal): Promise<void> {
    const { store, settings, log } = this;
    const backend = store.backendOf(settings.target);
    const executor = new Executor(
      settings.tasks,
      backend && new StateWriter(backend, queue.protocol.family, store.shard.retention),
      log,
      signal,
    );
    const running = new Set<Promise<void>>();
    const slotFreed = new Alarm();
    const lookout = new Lookout(queue.connection, queue.lists[0] as string);
    signal.addEventListener("abort", () => lookout.close());
    const drained = new AbortController();
    const heartbeats = loop("the worker's heartbeat", drained.signal, log, async () => {
      await sleep(Math.min(1000, settings.lease / 3), drained.signal);
      const { salvaged } = await queue.heartbeat();
      if (salvaged > 0) log.warn({ queue: queue.route.queue, count: salvaged }, "put back what a dead worker held");
    });
    await loop("taking tasks", signal, log, async () => {
      if (running.size >= settings.concurrency) return slotFreed.sleep(1000, signal);
      const claimed = await queue.claim(Math.min(250, settings.concurrency - running.size));
      for (const message of claimed) {
        const execution = executor.execute(queue, message).then(() => {
          running.delete(execution);
          slotFreed.ring();
        });
        running.add(execution);
      }
      if (claimed.length === 0) await lookout.wait();
    });
    lookout.close();
    await Promise.all(running);
    drained.abort();
    await heartbeats;
    await queue.leave().catch((error: unknown) => log.warn({ error: messageOf(error) }, "could not sign off"));
    log.info({}, "worker stopped");
  }
}
