import type { Connection } from "./connection.js";

const LONGEST_WAIT = 1000;

/** Waits until a list has an item, without taking it, on a connection of its own. */
export class Lookout {
  readonly #connection: Connection;

  constructor(
    parent: Connection,
    private readonly list: string,
  ) {
    this.#connection = parent.twin(LONGEST_WAIT);
  }

  /** Resolves to true when the list has an item, and to false after about a second without one. */
  async wait(): Promise<boolean> {
    // Moving an item from one end of a list to the same end changes nothing, but blocks until there is one.
    const item = await this.#connection.once((redis) =>
      redis.blmove(this.list, this.list, "LEFT", "LEFT", LONGEST_WAIT / 1000),
    );
    return item !== null;
  }

  close(): void {
    this.#connection.close();
  }
}
