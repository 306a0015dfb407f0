/** A counting semaphore that serves those who wait in order. */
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

  /** Takes all that are free, up to `most`, unless anybody is waiting. */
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

  /** For slots that were taken and not used. */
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
