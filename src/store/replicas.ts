// Waits for a primary's replicas.
import type { Redis } from "ioredis";
import { queueKeys } from "./keys.js";
import { Script } from "./script.js";

const TOUCH = new Script<null>("touch");

/** WAIT holds up its connection, so all who ask while one is under way share the next. */
export class Replicas {
  readonly #waits = new WeakMap<Redis, { latest: Promise<number>; hasBegun: boolean }>();

  constructor(
    private readonly count: number,
    private readonly patience: number,
  ) {}

  /** Resolves to how many replicas have all that the primary, which holds `key`, has now. */
  wait(primary: Redis, key: string): Promise<number> {
    const known = this.#waits.get(primary);
    if (known && !known.hasBegun) return known.latest;
    const begin = async (): Promise<number> => {
      wait.hasBegun = true;
      // On another link this might be another primary, which never had the write.
      if (primary.stream !== link) return 0;
      await TOUCH.run(primary, [queueKeys(key).base], []);
      return primary.wait(this.count, this.patience);
    };
    const link = primary.stream;
    const wait = { latest: (known?.latest ?? Promise.resolve(0)).then(begin, begin), hasBegun: false };
    this.#waits.set(primary, wait);
    return wait.latest;
  }
}
