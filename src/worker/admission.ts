// Decides when a claimed task may start. A task that waits for a limit of its own keeps no other task waiting.
import { pauseAfter, sleep, Turns } from "../base/async.js";
import { takeTurn } from "../store/rate.js";
import type { Shard } from "../store/shard.js";
import type { WorkerSettings } from "./options.js";
import { Slots } from "./slots.js";

interface Gate {
  readonly slots: Slots | undefined;
  readonly rate: { readonly max: number; readonly per: number } | undefined;
  readonly turns: Turns;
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
        turns: new Turns(),
        waiting: 0,
      });
    }
  }

  isLimited(name: string): boolean {
    return this.#gates.has(name);
  }

  /** Whether as many of this task wait here as should: more would be kept from other workers. */
  isFull(name: string): boolean {
    return (this.#gates.get(name)?.waiting ?? 0) >= this.slots.size;
  }

  /**
   * Takes over the one slot that came with the claim. Resolves to a function that frees what the task then holds,
   * when it may start or the worker is stopping. With `isAlone`, it waits until it has the whole worker.
   */
  async enter(name: string, isAlone: boolean): Promise<() => void> {
    const gate = this.#gates.get(name);
    const count = isAlone ? this.slots.size : 1;
    if (gate) {
      gate.waiting++;
      this.slots.release();
      await gate.turns.take(() => this.#pass(gate, name, count));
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

  /** The rate is counted with a slot in hand, so that starts cannot bunch up behind a busy worker. */
  async #pass({ slots, rate }: Gate, name: string, count: number): Promise<void> {
    await slots?.acquire();
    for (let failures = 0; ; ) {
      await this.slots.acquire(count);
      const wait =
        rate && !this.stopping.aborted ? await takeTurn(this.shard, name, rate).catch(() => pauseAfter(++failures)) : 0;
      if (wait === 0) return;
      this.slots.release(count);
      await sleep(wait, this.stopping);
    }
  }
}
