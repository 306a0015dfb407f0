// Takes one claimed message through its handler to a recorded outcome.
import { pauseAfter, sleep } from "../base/async.js";
import { hasCode, messageOf } from "../base/errors.js";
import type { Logger } from "../base/logger.js";
import type { Delivery, Effects } from "../protocols/delivery.js";
import type { StateWriter } from "../store/state-writer.js";
import type { Claimed, Settlement, WorkQueue } from "../store/work-queue.js";
import type { Handler, TaskContext } from "./types.js";

function contextOf({ id, name, headers, attempt, token }: Delivery, queue: string): TaskContext {
  return {
    id,
    name,
    queue,
    headers,
    attempt,
    code: token && String(headers.carillon_code),
    runId: token?.runId,
    scheduledAt: token && new Date(String(headers.carillon_scheduled_at)),
  };
}

export class Executor {
  constructor(
    private readonly tasks: ReadonlyMap<string, Handler>,
    private readonly states: StateWriter | undefined,
    private readonly log: Logger,
    private readonly stopping: AbortSignal,
  ) {}

  /** Never rejects. */
  async execute(queue: WorkQueue, { ticket, text }: Claimed): Promise<void> {
    try {
      const delivery = queue.protocol.readDelivery(text, queue.route);
      const handler = this.tasks.get(delivery.name);
      if (!handler) return await this.#passOver(queue, ticket, delivery);
      const { states, dispatches } = await this.#run(queue, delivery, handler);
      await this.#record(queue, { ticket, fate: "done", dispatches }, states);
    } catch (error) {
      const reason = `the message cannot be used: ${messageOf(error)}`;
      this.log.error({ queue: queue.route.queue, reason }, "moved a message to the dead letters");
      await this.#record(queue, { ticket, fate: "bury", reason });
    }
  }

  async #run(queue: WorkQueue, delivery: Delivery, handler: Handler): Promise<Effects> {
    // If this is lost, the outcome's state still follows.
    this.states?.write(delivery.started(queue.clock.now).states).catch(() => {});
    try {
      return delivery.succeeded(await handler(delivery.args, contextOf(delivery, queue.route.queue)), queue.clock.now);
    } catch (error) {
      this.log.warn({ task: delivery.name, id: delivery.id, error: messageOf(error) }, "task failed");
      return delivery.failed({ error: messageOf(error) }, queue.clock.now);
    }
  }

  async #passOver(queue: WorkQueue, ticket: string, { name, dropIfUnregistered }: Delivery): Promise<void> {
    this.log.debug({ task: name }, "no handler has this name");
    await this.#record(queue, { ticket, fate: dropIfUnregistered ? "done" : "return" });
    await sleep(100, this.stopping);
  }

  /** Keeps trying while Redis is away: giving up would mean running the task again. */
  async #record(queue: WorkQueue, settlement: Settlement, states: Effects["states"] = []): Promise<void> {
    for (let failures = 0; ; failures++) {
      try {
        if (states.length > 0) await this.states?.write(states);
        const settled = await queue.settle(settlement);
        if (typeof settled === "string") return;
        const reason = `its callback's queue ${JSON.stringify(settled.notAList)} is not a list`;
        return await this.#record(queue, { ticket: settlement.ticket, fate: "bury", reason });
      } catch (error) {
        if (failures === 0) this.log.warn({ error: messageOf(error) }, "could not record a task's outcome yet");
        if (hasCode(error, "CLOSED") || (this.stopping.aborted && failures >= 3)) return;
        await sleep(pauseAfter(failures));
      }
    }
  }
}
