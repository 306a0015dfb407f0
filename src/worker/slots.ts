/** A counting semaphore that serves waiters in the order of their arrival. */
export class Slots {
  #free: number;
  readonly #waiting: { readonly count: number; readonly admit: () => void }[] = [];

  constructor(
    readonly size: number,
    private readonly onRelease: () => void = () => {},
  ) {
    this.#free = size;
  }

  get hasFree(): boolean {
    return this.#free > 0 && this.#waiting.length === 0;
  }

  /** Takes up to `most` free slots and returns how many. Takes none if anybody is waiting. */
  takeFree(most: number): number {
    const count = this.hasFree ? Math.min(most, this.#free) : 0;
    this.#free -= count;
    return count;
  }

  acquire(count = 1): Promise<void> {
    return new Promise((admit) => {
      this.#waiting.push({ count, admit });
      this.#admit();
    });
  }

  /** Returns slots that were taken but not used. Unlike `release`, it does not call `onRelease`. */
  giveBack(count: number): void {
    this.#free += count;
    this.#admit();
  }

  release(count = 1): void {
    this.giveBack(count);
    this.onRelease();
  }

  #admit(): void {
    for (let [first] = this.#waiting; first && first.count <= this.#free; [first] = this.#waiting) {
      this.#free -= first.count;
      this.#waiting.shift();
      first.admit();
    }
  }
}
