// In a burst, starting what is due matters more than recording what has ended, and both take the same Redis's time.

/** How many times as long as their last round receipts rest during a rush. */
const RESTS_PER_ROUND = 6;
/** Under a load that does not let up, receipts must keep pace, so a rush is over after this long. */
const LONGEST = 5000;

/** It lasts while schedules are overdue, and as long again, for the workers to take what was handed over. */
export class Rush {
  #began = 0;
  #ends = 0;

  /** Call for each page of due schedules that has another behind it. */
  prolong(): void {
    const now = performance.now();
    if (now > this.#ends) this.#began = now;
    this.#ends = now + Math.min(LONGEST, now - this.#began) + 50;
  }

  /** How long to rest after a round of receipts that took `duration`. */
  restAfter(duration: number): number {
    const left = Math.min(this.#ends, this.#began + LONGEST) - performance.now();
    return Math.max(0, Math.min(left, duration * RESTS_PER_ROUND));
  }
}
