/** Redis's clock. Counted on from its last reply, so it may lag a little, and is never ahead. */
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
