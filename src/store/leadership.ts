// The lock that elects a leader, and the term that fences its commits.
import Redlock from "redlock";
import type { Connection } from "./connection.js";
import { Script } from "./script.js";
import type { Shard } from "./shard.js";

const TERM = new Script<string | null>("term");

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
    this.#redlock = new Redlock([lockServer.redis as unknown as Redlock.CompatibleRedisClient], { retryCount: 0 });
  }

  /** Undefined if somebody else holds the lock. */
  async campaign(name: string): Promise<Term | undefined> {
    const { shard, lease } = this;
    const lock = await this.#withLock(() => this.#redlock.lock(shard.keys.lock, lease));
    if (!lock) return undefined;
    const unlock = (): Promise<unknown> => this.#withLock(() => lock.unlock());
    const fence = await shard.run(TERM, ["begin", name, lease, shard.retention]).catch(async (error: unknown) => {
      await unlock().catch(() => {});
      throw error;
    });
    return {
      number: Number.parseInt(fence as string, 10),
      fence: fence as string,
      renew: async () =>
        (await this.#withLock(() => lock.extend(lease))) !== undefined &&
        (await shard.run(TERM, ["renew", fence as string, lease])) !== null,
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
