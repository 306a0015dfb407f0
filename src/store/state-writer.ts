import type { Effects } from "../protocols/delivery.js";
import { Batcher } from "./batcher.js";
import type { Connection } from "./connection.js";
import { Script } from "./script.js";

const WRITE = new Script<null>("states");

/** Writes a worker's states to its result backend, in the order in which they are given. */
export class StateWriter {
  readonly #batcher: Batcher<Effects["states"], undefined>;

  constructor(backend: Connection, lifetime: number) {
    this.#batcher = new Batcher(
      250,
      (states) => states.reduce((sum, [, value]) => sum + value.length, 0),
      async (lists) => {
        const states = [...new Map(lists.flat())];
        const args = [lifetime, "overwrite", ...states.map(([, value]) => value)];
        await backend.once((redis) =>
          WRITE.run(
            redis,
            states.map(([key]) => key),
            args,
          ),
        );
        return [];
      },
    );
  }

  write(states: Effects["states"]): Promise<undefined> {
    return this.#batcher.call(states);
  }
}
