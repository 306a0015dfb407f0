import { sleep } from "../../base/async.js";
import type { Connection } from "../connection.js";
import { isFull } from "../errors.js";

const LONGEST_WAIT = 1000;
/** A full Redis refuses BLMOVE, so the list is then polled at this interval, in milliseconds. */
const POLL = 25;

/** Waits until a list has an item, without taking it, on a connection of its own. */
export class ListWatcher {
  readonly #connection: Connection;

  constructor(
    parent: Connection,
    private readonly list: string,
  ) {
    this.#connection = parent.duplicate(LONGEST_WAIT);
  }

  /** Resolves to true when the list has an item, and to false after a second at most without one. */
  async wait(): Promise<boolean> {
    try {
      // Moving an item from one end of a list to the same end changes nothing, but blocks until there is one.
      const item = await this.#connection.once((redis) =>
        redis.blmoveBuffer(this.list, this.list, "LEFT", "LEFT", LONGEST_WAIT / 1000),
      );
      return item !== null;
    } catch (error) {
      if (!isFull(error)) throw error;
      await sleep(POLL);
      return (await this.#connection.once((redis) => redis.llen(this.list))) > 0;
    }
  }

  close(): void {
    this.#connection.close();
  }
}
