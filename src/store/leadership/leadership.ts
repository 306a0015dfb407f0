// The lock that elects a leader, and the term that fences its commits.

import Redlock from "redlock";
import { randomId } from "../../base/ids.js";
import type { Connection } from "../../redis/connection.js";
import { nodesOf } from "../../redis/dial.js";
import { pairs } from "../catalog.js";
import type { Argument } from "../script.js";
import { Script } from "../script.js";
import type { Shard } from "../shard.js";

const TERM = new Script<string | null>("term");

const MEMBERS = new Script<[now: number, members: string[]]>("members");

/** Open runs need a leader on a full Redis too. lua/include/common.lua explains how this first write allows that. */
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
  ) {
    this.#redlock = new Redlock([lockServer.redis as unknown as Redlock.CompatibleRedisClient], {
      retryCount: 0,
      lockScript: evenIfFull,
      extendScript: evenIfFull,
    });
  }

  /** Undefined if somebody else holds the lock. */
  async campaign(name: string, isPresent: () => boolean): Promise<Term | undefined> {
    const { shard, lease } = this;
    const lock = await this.#withLock(() => this.#redlock.lock(shard.keys.lock, lease));
    if (!lock) return undefined;
    const unlock = (): Promise<unknown> => this.#withLock(() => lock.unlock());
    const terms = (): Argument[] => [lease, isPresent() ? (lock.value ?? "") : "", shard.retention];
    const begin = async (): Promise<string | null> => {
      const fence = await shard.run(TERM, ["begin", name, ...terms(), randomId(10)]);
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
        (await shard.run(TERM, ["renew", fence as string, ...terms()])) !== null,
      resign: async () => {
        // With a server out of reach there is nothing to wait for: the lease runs out by itself.
        const ifReady = async (connection: Connection, act: () => Promise<unknown>): Promise<void> => {
          if (connection.isReady) await act().catch(() => {});
        };
        await ifReady(shard.connection, () =>
          TERM.run(shard.connection.redis, [shard.keys.base], ["end", fence as string]),
        );
        await ifReady(this.lockServer, unlock);
        await ifReady(shard.connection, () => shard.connection.redis.publish(shard.keys.resignedChannel, ""));
      },
    };
  }

  /**
   * Redis sees the socket of a process that has died close at once, and with it the subscription that shows its
   * presence. Gives the lock's value if the leader has been seen to go so.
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

  /** If it was not dead after all, its commits are refused from the next term on. */
  async breakLock(value: string): Promise<void> {
    await this.#withLock(() => new Redlock.Lock(this.#redlock, this.shard.keys.lock, value, 0, 0).unlock());
  }

  /** Redlock rejects alike when the lock is taken and when Redis fails; only its event tells them apart. */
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

/** Gives each living scheduler's name and the end of its lease. */
export async function announceMember(shard: Shard, name: string, lease: number): Promise<[string, number][]> {
  const [, members] = await shard.run(MEMBERS, [name, lease]);
  return pairs(members).map(([member, until]) => [member, Number(until)]);
}
