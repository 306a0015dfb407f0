import { Alarm } from "../../base/async.js";
import type { Shard } from "../../store/shard.js";

/** Caps each sleep, in case a pub/sub message is lost or Redis's clock is set forward. */
const LONGEST_SLEEP = 1000;

/** Sleeps until an instant on Redis's clock, or until an earlier instant that is passed to `wakeBy`. */
export class Timer {
  readonly #alarm = new Alarm();
  #earliest = Number.POSITIVE_INFINITY;

  constructor(
    private readonly shard: Shard,
    private readonly signal: AbortSignal,
  ) {}

  /** Call before reading what is due. Any instant passed to `wakeBy` after this call applies to the next sleep. */
  reset(): void {
    this.#earliest = Number.POSITIVE_INFINITY;
  }

  wakeBy(instant: number): void {
    if (!(instant < this.#earliest)) return;
    this.#earliest = instant;
    this.#alarm.ring();
  }

  async sleepUntil(instant: number | undefined): Promise<void> {
    const latest = performance.now() + LONGEST_SLEEP;
    this.#earliest = Math.min(this.#earliest, instant ?? this.#earliest);
    for (;;) {
      const left = Math.min(this.#earliest - this.shard.clock.now, latest - performance.now());
      if (left <= 0 || this.signal.aborted) return;
      await this.#alarm.sleep(left, this.signal);
    }
  }
}
