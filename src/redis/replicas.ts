// Waits for a primary's replicas.
import type { Redis } from "ioredis";
import { SharedJobs } from "../base/async.js";
import { Script } from "./script.js";
import { prefixBeside } from "./slots.js";
import touchLua from "./touch.lua.js";

const TOUCH = new Script(touchLua, { key: "key" });

/** WAIT blocks its connection, so all the callers that arrive during one WAIT share the next. */
export class Replicas {
  readonly #waits = new SharedJobs<undefined, number>();

  constructor(
    private readonly count: number,
    private readonly patience: number,
  ) {}

  /** Resolves to how many replicas have every write that the primary has now. `key` is any key on that primary. */
  wait(primary: Redis, key: string): Promise<number> {
    const link = primary.stream;
    return this.#waits.join(primary, "", undefined, async () => {
      // After a reconnect, the socket may lead to another primary, which never had the write.
      if (primary.stream !== link) return 0;
      await TOUCH.run(primary, { key: `${prefixBeside(key)}call:` });
      return primary.wait(this.count, this.patience);
    });
  }
}
