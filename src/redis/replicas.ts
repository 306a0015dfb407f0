// Waits for a primary's replicas.

import type { Redis } from "ioredis";
import { SharedTurns } from "../base/async.js";
import { queueKeys } from "../store/keys.js";
import { Script } from "../store/script.js";

const TOUCH = new Script<null>("touch");

/** WAIT holds up its connection, so all who ask while one is under way share the next. */
export class Replicas {
  readonly #waits = new SharedTurns<undefined, number>();

  constructor(
    private readonly count: number,
    private readonly patience: number,
  ) {}

  /** Resolves to how many replicas have all that the primary, which holds `key`, has now. */
  wait(primary: Redis, key: string): Promise<number> {
    const link = primary.stream;
    return this.#waits.join(primary, "", undefined, async () => {
      // On another link this might be another primary, which never had the write.
      if (primary.stream !== link) return 0;
      await TOUCH.run(primary, [queueKeys(key).base], []);
      return primary.wait(this.count, this.patience);
    });
  }
}
