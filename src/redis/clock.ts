/** Estimates Redis's clock from its last reply and the time since. The estimate may lag, but is never ahead. */
export class Clock {
  #offset = 0;

  get now(): number {
    return Math.floor(performance.now() + this.#offset);
  }

  observe(redisNow: number): number {
    this.#offset = redisNow - performance.now();
    return redisNow;
  }
}
