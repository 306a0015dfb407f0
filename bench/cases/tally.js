// Checks that each task was seen exactly once.
import { now } from "../pacing.js";

/** Throws unless `indexes` holds each number below `count` once, and nothing else. */
export function checkEachOnce(indexes, count, verb) {
  const distinct = new Set(indexes.filter((index) => Number.isInteger(index) && index >= 0 && index < count)).size;
  if (distinct === count && indexes.length === count) return;
  throw new Error(`of ${count} tasks, ${count - distinct} never ${verb}, and ${indexes.length - distinct} were extra`);
}

/** Notes when each handler starts. */
export class Tally {
  #indexes = [];
  #onLast;

  constructor(count) {
    this.count = count;
    this.startedAt = new Float64Array(count);
    /** Resolves with the instant of the last start. */
    this.last = new Promise((resolve) => {
      this.#onLast = resolve;
    });
  }

  onStart = (index) => {
    this.startedAt[index] = now();
    if (this.#indexes.push(index) === this.count) this.#onLast(this.startedAt[index]);
  };

  /** Waits until the side has nothing left to do, so that a repeat would have shown. */
  async check(side, earliestOf) {
    await side.settle();
    checkEachOnce(this.#indexes, this.count, "ran");
    const early = this.startedAt.findIndex((at, index) => at < earliestOf(index));
    if (early >= 0) throw new Error(`task ${early} started ${earliestOf(early) - this.startedAt[early]} ms too soon`);
  }
}
