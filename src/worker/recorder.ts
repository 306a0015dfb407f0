// Writes a task's outcome. It keeps trying while Redis is unreachable, since giving up would run the task again.
import { pauseAfter, sleep } from "../base/async.js";
import { CarillonError, messageOf, quote } from "../base/errors.js";
import type { Logger } from "../base/logger.js";
import type { Consumer, Settlement } from "../brokers/node-workers.js";
import type { Delivery, Effects } from "../protocols/delivery.js";
import type { WorkerBackend } from "../results/worker-backend.js";

export class Recorder {
  #isBackendFailing = false;
  readonly #starts: { delivery: Delivery; now: number; hasEnded: boolean }[] = [];

  /** `abandoned` is aborted when the worker must stop, even if outcomes are still unwritten. */
  constructor(
    private readonly backend: WorkerBackend | undefined,
    private readonly log: Logger,
    private readonly abandoned: AbortSignal,
  ) {}

  /** Writes states for the protocol's own clients to read. A failing result backend never holds up an outcome. */
  async writeStates(states: Effects["states"]): Promise<void> {
    if (!this.backend || states.length === 0 || (this.backend.connection.isDown && this.#isBackendFailing)) return;
    try {
      await this.backend.write(states);
      this.#isBackendFailing = false;
    } catch (error) {
      if (!this.#isBackendFailing) this.log.warn({ error: messageOf(error) }, "could not write tasks' states");
      this.#isBackendFailing = true;
    }
  }

  /** Writes STARTED, unless the task ends within this tick. Returns a function to call when the task has ended. */
  recordStart(delivery: Delivery, now: number): () => void {
    if (!this.backend) return () => {};
    const start = { delivery, now, hasEnded: false };
    if (this.#starts.push(start) === 1) process.nextTick(() => this.#writeStarts());
    return () => {
      start.hasEnded = true;
    };
  }

  /** Never rejects. */
  async record(queue: Consumer, given: Settlement, effects?: Effects): Promise<void> {
    const { ticket, fate, deadLetter, success } = given;
    let settlement = { ticket, fate, deadLetter, success, dispatches: effects?.dispatches ?? given.dispatches };
    let ending: Effects | undefined;
    try {
      if (effects?.chord) ending = await this.#persist(() => this.#endChord(effects));
      // On a shared connection the state is written before the settlement anyway, so there is no need to wait.
      else if (effects?.isReceiptOnly && this.backend && queue.settlesAfter(this.backend.connection))
        void this.writeStates(effects.states);
      else if (effects?.states.length) await this.writeStates(effects.states);
    } catch (error) {
      if (error instanceof CarillonError && error.code !== "INVALID_INPUT") return;
      this.log.error({ error: messageOf(error) }, "could not end a chord");
      settlement.deadLetter = { ...settlement.deadLetter, reason: `it ran, but ${messageOf(error)}` };
    }
    if (ending) settlement = { ...settlement, dispatches: [...(settlement.dispatches ?? []), ...ending.dispatches] };
    try {
      const settled = await this.#persist(() => queue.settle(settlement));
      if (typeof settled !== "string") {
        const reason = `it ran, but what follows it cannot be sent: the key ${quote(settled.wrongKey)} has the wrong type`;
        this.log.error({ reason }, "moved a message to the dead letters");
        await this.#persist(() => queue.settle({ ticket: given.ticket, fate: "done", deadLetter: { reason } }));
      } else if (settled === "settled" && ending?.keysToDelete) await this.backend?.forget(ending.keysToDelete);
    } catch {
      // The worker is leaving. The message goes back on its queue, or its chord's keys expire.
    }
  }

  #writeStarts(): void {
    for (const { delivery, now, hasEnded } of this.#starts.splice(0))
      if (!hasEnded) void this.writeStates(delivery.started(now).states);
  }

  /** Unlike in `writeStates`, these states must be written: they tell a chord's members that the others have ended. */
  async #endChord({ states, chord }: Effects): Promise<Effects | undefined> {
    if (!this.backend) throw new Error("its chord cannot end without a result backend in Redis");
    await this.backend.write(states);
    const ending = await chord?.(this.backend);
    if (ending) await this.backend.write(ending.states);
    return ending;
  }

  #persist<T>(write: () => Promise<T>, failures = 0): Promise<T> {
    return write().catch(async (error: unknown) => {
      const mayPass =
        error instanceof CarillonError && (error.code === "UNAVAILABLE" || error.code === "REDIS_REFUSED");
      if (!mayPass || this.abandoned.aborted) throw error;
      if (failures === 0) this.log.warn({ error: messageOf(error) }, "could not record a task's outcome yet");
      await sleep(pauseAfter(failures), this.abandoned);
      return this.#persist(write, failures + 1);
    });
  }
}
