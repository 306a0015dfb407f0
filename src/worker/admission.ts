// Decides when a claimed task may start. A task that waits for its own concurrency or rate limit blocks no other task.
import { Mutex } from "async-mutex";
import { pauseAfter, sleep } from "../base/async.js";
import { countStart } from "../store/rate.js";
import type { Shard } from "../store/shard.js";
import type { WorkerSettings } from "./options.js";
import { Slots } from "./slots.js";

interface Gate {
  readonly slots: Slots | undefined;
  readonly rate: { readonly max: number; readonly per: number } | undefined;
  readonly mutex: Mutex;
  waiting: number;
}

export class Admission {
  readonly #gates = new Map<string, Gate>();

  constructor(
    private readonly slots: Slots,
    limits: WorkerSettings["limits"],
    private readonly shard: Shard,
    private readonly stopping: AbortSignal,
  ) {
    for (const [name, { concurrency, rate }] of limits ?? []) {
      this.#gates.set(name, {
        slots: concurrency ? new Slots(concurrency) : undefined,
        rate,
        mutex: new Mutex(),
        waiting: 0,
      });
    }
  }

  isLimited(name: string): boolean {
    return this.#gates.has(name);
  }

  /** Whether enough tasks of this name wait here already. Holding more would keep them from other workers. */
  isFull(name: string): boolean {
    return (this.#gates.get(name)?.waiting ?? 0) >= this.slots.size;
  }

  /**
   * Takes over the slot that came with the claim, and waits until the task may start or the worker is stopping.
   * Resolves to a function that frees the task's slots. With `isAlone`, it waits for all of the worker's slots.
   */
  async enter(name: string, isAlone: boolean): Promise<() => void> {
    const gate = this.#gates.get(name);
    const count = isAlone ? this.slots.size : 1;
    if (gate) {
      gate.waiting++;
      this.slots.release();
      await gate.mutex.runExclusive(() => this.#pass(gate, name, count));
      gate.waiting--;
    } else {
      const whole = this.slots.acquire(count);
      this.slots.release();
      await whole;
    }
    return () => {
      gate?.slots?.release();
      this.slots.release(count);
    };
  }

  /** A start counts against the rate only once it has a slot, so that starts cannot bunch up behind a busy worker. */
  async #pass({ slots, rate }: Gate, name: string, count: number): Promise<void> {
    await slots?.acquire();
    for (let failures = 0; ; ) {
      await this.slots.acquire(count);
      const wait =
        rate && !this.stopping.aborted
          ? await countStart(this.shard, name, rate).catch(() => pauseAfter(++failures))
          : 0;
      if (wait === 0) return;
      this.slots.release(count);
      await sleep(wait, this.stopping);
    }
  }
}
