import type { Effects } from "../protocols/delivery.js";
import type { Family } from "../protocols/protocol.js";
import { writeStates } from "./backends.js";
import { Batcher } from "./batcher.js";
import type { Connection } from "./connection.js";

/** Writes a worker's states to its result backend, in the order in which they are given. */
export class StateWriter {
  readonly #batcher: Batcher<Effects["states"], undefined>;

  constructor(backend: Connection, family: Family, lifetime: number) {
    this.#batcher = new Batcher(
      250,
      (states) => states.reduce((sum, [, value]) => sum + value.length, 0),
      async (lists) => {
        await writeStates(backend, family, [...new Map(lists.flat())], lifetime, "overwrite");
        return [];
      },
    );
  }

  write(states: Effects["states"]): Promise<undefined> {
    return this.#batcher.call(states);
  }
}
