// One shard of the store: its keys, its connection, its format and Redis's clock as seen through it.
import type { Redis } from "ioredis";
import { CarillonError, hasCode } from "../base/errors.js";
import type { Retention } from "../policy/retention.js";
import { Clock } from "../redis/clock.js";
import type { Connection } from "../redis/connection.js";
import type { Fields, ValueOf } from "../redis/script-arguments.js";
import type { ShardKeys } from "./keys.js";
import readClockLua from "./read-clock.lua.js";
import { FORMATS, type SHARD_FIELDS, type ShardScript, shardScript } from "./script.js";

const READ_CLOCK = shardScript(readClockLua, {}).returning<[now: number, id: string | null, format: string | null]>();

/** What a script depends on: the stored data of some codes, or a whole index. */
export type Needs = readonly string[] | "code index" | "run index";

/** Brings what a script needs into the current format. It is called only while the shard is not wholly in that format. */
export type Upgrader = (shard: Shard, needs: Needs) => Promise<void>;

type Use<Reply> = (redis: Redis) => Promise<Reply>;

export class Shard {
  readonly clock = new Clock();
  /**
   * Tells this shard from the shards of other stores that use the same target. `readClock` updates it, and it is empty
   * until the shard has had a leader.
   */
  id = "";
  /** The stored format, as this process last saw it. */
  format: string = FORMATS.current;

  constructor(
    readonly index: number,
    readonly connection: Connection,
    readonly keys: ShardKeys,
    readonly retention: Retention,
    private readonly upgrade: Upgrader,
  ) {}

  /** Rejects if the shard is in a format that this release does not know. */
  async readClock(): Promise<number> {
    const [now, id, format] = await this.connection.repeatable(this.using(READ_CLOCK, {}));
    if (format !== null && !Object.values<string>(FORMATS).includes(format)) {
      const { label } = this.connection.address;
      throw new CarillonError("INCOMPATIBLE_STORE", `the data at ${label} is in a newer format; upgrade Carillon`);
    }
    this.id = id ?? "";
    this.format = format ?? FORMATS.current;
    return this.clock.observe(now);
  }

  /** Call this before reading keys without a script, since only scripts check the format. */
  async prepare(needs: Needs): Promise<number> {
    const now = await this.readClock();
    if (this.format !== FORMATS.current) await this.upgrade(this, needs);
    return now;
  }

  /** Resolves when the replicas have all that has been written so far. */
  confirmWrites(): Promise<void> {
    return this.connection.once((redis) => this.connection.confirm(redis, this.keys.base));
  }

  /** Runs a script that is safe to repeat, and resolves only when the replicas have what it wrote. */
  write<F extends Fields, Reply>(script: ShardScript<F, Reply>, args: ValueOf<F>, needs: Needs = []): Promise<Reply> {
    return this.#inFormat(needs, () => this.connection.durably(this.keys.base, this.using(script, args)));
  }

  /** Runs a script that is safe to repeat. */
  run<F extends Fields, Reply>(script: ShardScript<F, Reply>, args: ValueOf<F>, needs: Needs = []): Promise<Reply> {
    return this.#inFormat(needs, () => this.connection.repeatable(this.using(script, args)));
  }

  /** Runs a script, and does not try again if the connection breaks. */
  runOnce<F extends Fields, Reply>(script: ShardScript<F, Reply>, args: ValueOf<F>, needs: Needs = []): Promise<Reply> {
    return this.#inFormat(needs, () => this.connection.once(this.using(script, args)));
  }

  /** The bare call of a script, which upgrades nothing first. It fails on a shard whose upgrade has not begun. */
  using<F extends Fields, Reply>(script: ShardScript<F, Reply>, args: ValueOf<F>): Use<Reply> {
    const format = this.format === FORMATS.previous ? FORMATS.current : this.format;
    const all = Object.assign({ base: this.keys.base, format }, args);
    return (redis) => script.run(redis, all as ValueOf<F & typeof SHARD_FIELDS>);
  }

  async #inFormat<Reply>(needs: Needs, send: () => Promise<Reply>): Promise<Reply> {
    for (;;) {
      if (this.format !== FORMATS.current) await this.upgrade(this, needs);
      const assumed = this.format;
      try {
        return await send();
      } catch (error) {
        if (!hasCode(error, "INCOMPATIBLE_STORE")) throw error;
        await this.readClock();
        if (this.format === assumed) throw error;
      }
    }
  }
}
