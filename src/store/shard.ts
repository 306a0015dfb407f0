// One shard of the store: its keys, its connection and Redis's clock as seen through it.
import { Clock } from "../redis/clock.js";
import type { Connection } from "../redis/connection.js";
import type { ShardKeys } from "./keys.js";
import { type Argument, Script } from "./script.js";

const HELLO = new Script<[now: number, id: string | null]>("hello");

export class Shard {
  readonly clock = new Clock();
  /** Tells it from other stores that use the same target. As of the latest `readClock`; empty before its first leader. */
  id = "";

  /** `retention` is how long ended runs are kept, in milliseconds. */
  constructor(
    readonly index: number,
    readonly connection: Connection,
    readonly keys: ShardKeys,
    readonly retention: number,
  ) {}

  /** Rejects if the shard is in a format that this release does not know. */
  async readClock(): Promise<number> {
    const [now, id] = await this.run(HELLO, []);
    this.id = id ?? "";
    return this.clock.observe(now);
  }

  /** Runs a script that writes, and is safe to repeat. */
  write<Reply>(script: Script<Reply>, args: readonly Argument[]): Promise<Reply> {
    return this.connection.durably(this.keys.base, (redis) => script.run(redis, [this.keys.base], args));
  }

  /** Runs a script that is safe to repeat. */
  run<Reply>(script: Script<Reply>, args: readonly Argument[], moreKeys: readonly string[] = []): Promise<Reply> {
    return this.connection.repeatable((redis) => script.run(redis, [this.keys.base, ...moreKeys], args));
  }
}
