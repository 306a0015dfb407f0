// Writes a task's outcome. It keeps trying while Redis is away: giving up would mean running the task again.
import { pauseAfter, sleep } from "../base/async.js";
import { CarillonError, messageOf, quote } from "../base/errors.js";
import type { Logger } from "../base/logger.js";
import type { Delivery, Effects } from "../protocols/delivery.js";
import type { WorkerBackend } from "../results/worker-backend.js";
import type { Settlement, WorkQueue } from "../store/work-queue.js";

export class Recorder {
  #isBackendFailing = false;
  readonly #starts: { delivery: Delivery; now: number; hasEnded: boolean }[] = [];

  /** `abandoned` is aborted when the worker has to go, whatever is left unwritten. */
  constructor(
    private readonly backend: WorkerBackend | undefined,
    private readonly log: Logger,
    private readonly abandoned: AbortSignal,
  ) {}

  /** States are for the ecosystem's clients to look at. No outcome waits for a backend that fails. */
  async announce(states: Effects["states"]): Promise<void> {
    if (!this.backend || states.length === 0 || (this.backend.connection.isDown && this.#isBackendFailing)) return;
    try {
      await this.backend.write(states);
      this.#isBackendFailing = false;
    } catch (error) {
      if (!this.#isBackendFailing) this.log.warn({ error: messageOf(error) }, "could not write tasks' states");
      this.#isBackendFailing = true;
    }
  }

  /** A task that ends within this turn of the event loop needs no STARTED. Returns a function to call when it has ended. */
  announceStart(delivery: Delivery, now: number): () => void {
    if (!this.backend) return () => {};
    const start = { delivery, now, hasEnded: false };
    if (this.#starts.push(start) === 1) process.nextTick(() => this.#announceStarts());
    return () => {
      start.hasEnded = true;
    };
  }

  /** Never rejects. */
  async record(queue: WorkQueue, given: Settlement, effects?: Effects): Promise<void> {
    const { ticket, fate, burial, success } = given;
    let settlement = { ticket, fate, burial, success, dispatches: effects?.dispatches ?? given.dispatches };
    let ending: Effects | undefined;
    try {
      if (effects?.chord) ending = await this.#persist(() => this.#endChord(effects));
      // On one connection the state is written first anyway.
      else if (effects?.isReceiptOnly && queue.connection === this.backend?.connection && !queue.connection.hasSlots)
        void this.announce(effects.states);
      else if (effects) await this.announce(effects.states);
    } catch (error) {
      if (error instanceof CarillonError && error.code !== "INVALID_INPUT") return;
      this.log.error({ error: messageOf(error) }, "could not end a chord");
      settlement.burial = { ...settlement.burial, reason: `it ran, but ${messageOf(error)}` };
    }
    if (ending) settlement = { ...settlement, dispatches: [...(settlement.dispatches ?? []), ...ending.dispatches] };
    try {
      const settled = await this.#persist(() => queue.settle(settlement));
      if (typeof settled !== "string") {
        const reason = `it ran, but what follows it cannot be sent: the key ${quote(settled.wrongKey)} has the wrong type`;
        this.log.error({ reason }, "moved a message to the dead letters");
        await this.#persist(() => queue.settle({ ticket: given.ticket, fate: "done", burial: { reason } }));
      } else if (settled === "settled" && ending?.spent) await this.backend?.forget(ending.spent);
    } catch {
      // The worker is leaving. The message goes back on its queue, or its chord's keys expire.
    }
  }

  #announceStarts(): void {
    for (const { delivery, now, hasEnded } of this.#starts.splice(0))
      if (!hasEnded) void this.announce(delivery.started(now).states);
  }

  /** Here the states do count: they are how a chord's members learn of each other. */
  async #endChord({ states, chord }: Effects): Promise<Effects | undefined> {
    if (!this.backend) throw new Error("its chord cannot end without a result backend in Redis");
    await this.backend.write(states);
    const ending = await chord?.(this.backend);
    if (ending) await this.backend.write(ending.states);
    return ending;
  }

  async #persist<T>(write: () => Promise<T>): Promise<T> {
    for (let failures = 0; ; failures++) {
      try {
        return await write();
      } catch (error) {
        const mayPass =
          error instanceof CarillonError && (error.code === "UNAVAILABLE" || error.code === "REDIS_REFUSED");
        if (!mayPass || this.abandoned.aborted) throw error;
        if (failures === 0) this.log.warn({ error: messageOf(error) }, "could not record a task's outcome yet");
        await sleep(pauseAfter(failures), this.abandoned);
      }
    }
  }
}
