// The lock that elects a leader, and the term that fences its commits.
import Redlock from "redlock";
import { randomId } from "../../base/ids.js";
import type { Topic } from "../../policy/alerts.js";
import type { Retention } from "../../policy/retention.js";
import type { Connection } from "../../redis/connection.js";
import { nodesOf } from "../../redis/dial.js";
import { RETENTION_FIELDS, shardScript } from "../script.js";
import type { Shard } from "../shard.js";
import termLua from "./term.lua.js";

const TERM = shardScript(termLua, {
  action: "text",
  /** The leader's name for "begin", and its fence for "renew" and "end". */
  leader: "text",
  lease: "text",
  /**
   * The lock's value if the leader has its presence subscription, or else "". Other schedulers may break that lock once
   * the subscription is gone.
   */
  lock: "text",
  retention: RETENTION_FIELDS,
  /** For "begin": the id to give a shard that has none. */
  shardId: "text?",
  /** For "begin": the names of the leader's topics of alerts as JSON, if it has any. */
  alerts: "text?",
}).returning<string | null>();

/**
 * Lets a Redlock script run on a full Redis, where open runs still need a leader. src/redis/include/common.lua explains
 * why this first write has that effect.
 */
function evenIfFull(script: string): string {
  return `redis.pcall("DEL", KEYS[1] .. "\\0") ${script}`;
}

export interface Term {
  readonly number: number;
  readonly fence: string;
  /** False if the lock or the term has been lost. */
  renew(): Promise<boolean>;
  /** Ends the term, frees the lock and tells the standbys. */
  resign(): Promise<void>;
}

export class Leadership {
  readonly #redlock: Redlock;

  constructor(
    private readonly shard: Shard,
    private readonly lockServer: Connection,
    private readonly lease: number,
    private readonly topics: readonly Topic[],
  ) {
    this.#redlock = new Redlock([lockServer.redis as unknown as Redlock.CompatibleRedisClient], {
      retryCount: 0,
      lockScript: evenIfFull,
      extendScript: evenIfFull,
    });
  }

  /** Tries to take the lock and begin a term. Resolves to undefined if another scheduler holds the lock. */
  async campaign(name: string, isPresent: () => boolean): Promise<Term | undefined> {
    const { shard, lease } = this;
    const lock = await this.#withLock(() => this.#redlock.lock(shard.keys.lock, lease));
    if (!lock) return undefined;
    const unlock = (): Promise<unknown> => this.#withLock(() => lock.unlock());
    const terms = (): { lease: number; lock: string; retention: Retention } => ({
      lease,
      lock: isPresent() ? (lock.value ?? "") : "",
      retention: shard.retention,
    });
    const begin = async (): Promise<string | null> => {
      const alerts = this.topics.length > 0 ? JSON.stringify(this.topics.map((topic) => topic.name)) : undefined;
      const fence = await shard.run(TERM, { action: "begin", leader: name, ...terms(), shardId: randomId(10), alerts });
      await shard.readClock();
      return fence;
    };
    const fence = await begin().catch(async (error: unknown) => {
      await unlock().catch(() => {});
      throw error;
    });
    return {
      number: Number.parseInt(fence as string, 10),
      fence: fence as string,
      renew: async () =>
        (await this.#withLock(() => lock.extend(lease))) !== undefined &&
        (await shard.run(TERM, { action: "renew", leader: fence as string, ...terms() })) !== null,
      resign: async () => {
        // An unreachable server is skipped rather than waited for, since the lease expires by itself.
        const ifReady = async (connection: Connection, act: () => Promise<unknown>): Promise<void> => {
          if (connection.isReady) await act().catch(() => {});
        };
        await ifReady(shard.connection, () =>
          shard.runOnce(TERM, { action: "end", leader: fence as string, ...terms() }),
        );
        await ifReady(this.lockServer, unlock);
        await ifReady(shard.connection, () => shard.connection.redis.publish(shard.keys.resignedChannel, ""));
      },
    };
  }

  /**
   * Resolves to the lock's value if the leader's presence subscription is gone. When a process dies, Redis sees its
   * socket close at once and drops its subscriptions, so this shows a death before the lease runs out.
   */
  async findDeadLeader(): Promise<string | undefined> {
    const { connection, keys } = this.shard;
    return connection.once(async (redis) => {
      const [fence, lock] = await redis.hmget(keys.meta, "fence", "lock");
      if (!fence || !lock) return undefined;
      const channel = keys.presenceChannel(fence.slice(fence.indexOf(" ") + 1));
      const counts = await Promise.all(nodesOf(redis).map((node) => node.pubsub("NUMSUB", channel).catch(() => [])));
      return counts.every(([, count]) => count === 0) ? lock : undefined;
    });
  }

  async isVacant(): Promise<boolean> {
    return (await this.lockServer.once((redis) => redis.exists(this.shard.keys.lock))) === 0;
  }

  /** Frees the lock of a leader that seems dead. If it is alive after all, the next term's fence stops it. */
  async breakLock(value: string): Promise<void> {
    await this.#withLock(() => new Redlock.Lock(this.#redlock, this.shard.keys.lock, value, 0, 0).unlock());
  }

  /**
   * Redlock rejects in the same way when the lock is taken and when Redis fails. Only the `clientError` event tells the
   * two apart. A taken lock resolves to undefined here, and a failure rejects.
   */
  #withLock<T>(act: () => PromiseLike<T>): Promise<T | undefined> {
    return this.lockServer.once(async () => {
      let failure: unknown;
      const note = (error: unknown): void => {
        failure ??= error;
      };
      this.#redlock.on("clientError", note);
      try {
        return await act();
      } catch {
        if (failure) throw failure;
        return undefined;
      } finally {
        this.#redlock.removeListener("clientError", note);
      }
    });
  }
}
