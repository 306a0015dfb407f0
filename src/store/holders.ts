// Finds out which attempts Node workers have in hand. Go and Celery workers show nothing of the kind.
import { hasCode } from "../base/errors.js";
import { chunks, groupBy } from "../base/lists.js";
import { type Sent, tokenOf } from "../brokers/redis/withdrawal/sweep.js";
import { protocolOf } from "../protocols/index.js";
import type { Route } from "../protocols/protocol.js";
import { readToken } from "../protocols/tokens.js";
import type { Connection } from "../redis/connection.js";
import { queueKeys } from "./keys.js";
import { Script } from "./script.js";
import type { Shard } from "./shard.js";

const HOLDERS = new Script<[cursor: string, tokens: string[], lapsedAt: number | null]>("holders");
/** By then, any worker that lives has found its way back after an outage. */
export const LONGEST_RECOVERY = 15_000;
const MOST_LAPSES = 10_000;

/**
 * The state of the worker that holds an attempt. After an outage of Redis every lease has run out, so a worker is only
 * `absent` at first, and `dead` once it has had time to come back.
 */
export type Holder = "live" | "absent" | "dead";

interface Servers {
  findConnectionOf(route: Route): Connection | undefined;
}

function queueOf(route: Route): string {
  return JSON.stringify([route.remote, protocolOf(route.protocol).listOf(route, {})]);
}

/** Names a run that has an attempt on this route which timed out in a worker's hands. This shape is stored. */
export function lingeringEntry(runId: string, route: Route): string {
  return JSON.stringify([runId, route]);
}

export class Holders {
  /** When each lease that has run out was first seen, by the worker's name and the lease's end. */
  readonly #lapses = new Map<string, number>();

  constructor(private readonly servers: Servers) {}

  /** Resolves to a function that tells who had an attempt in hand, if it is one of these. */
  async find(attempts: readonly Sent[]): Promise<(attempt: Sent) => Holder | undefined> {
    const [held, asked] = [await this.#readAll(attempts.map(({ step }) => step.route)), new Set(attempts.map(tokenOf))];
    return (attempt) => (asked.has(tokenOf(attempt)) ? held.get(tokenOf(attempt)) : undefined);
  }

  /** Leaves in the codes' sets of lingering runs only those that a worker may still be at work on. */
  async pruneLingering({ connection, keys }: Shard, codes: readonly string[]): Promise<void> {
    const sets = await connection.repeatable((redis) =>
      Promise.all(codes.map((code) => redis.smembers(keys.lingering(code)))),
    );
    const read = (entry: string): [string, Route] => JSON.parse(entry) as [string, Route];
    const held = await this.#readAll(sets.flat().map((entry) => read(entry)[1]));
    const atWork = new Set([...held].flatMap(([token, holder]) => (holder === "dead" ? [] : [readToken(token).runId])));
    for (const [index, entries] of sets.entries()) {
      const ended = entries.filter((entry) => !atWork.has(read(entry)[0]));
      for (const part of chunks(ended, 1000))
        await connection.repeatable((redis) => redis.srem(keys.lingering(codes[index] as string), ...part));
    }
  }

  /** By token. */
  async #readAll(routes: readonly Route[]): Promise<Map<string, Holder>> {
    const queues = [...groupBy(new Set(routes), queueOf).values()];
    return new Map((await Promise.all(queues.map(([route]) => this.#read(route as Route)))).flat());
  }

  /** A target that cannot be reached shows no holders. */
  async #read(route: Route): Promise<[token: string, Holder][]> {
    const connection = this.servers.findConnectionOf(route);
    if (!connection || (connection.isDown && route.remote !== undefined)) return [];
    const keys = queueKeys(protocolOf(route.protocol).listOf(route, {}));
    const held: [string, Holder][] = [];
    try {
      for (const worker of await connection.repeatable((redis) => redis.zrange(keys.workers, "0", "-1"))) {
        let cursor = "0";
        do {
          const [next, tokens, lapsedAt] = await connection.repeatable((redis) =>
            HOLDERS.run(redis, [keys.base], [worker, cursor]),
          );
          for (const token of tokens)
            held.push([token, lapsedAt === null ? "live" : this.#judge(`${worker} ${lapsedAt}`)]);
          cursor = next;
        } while (cursor !== "0");
      }
    } catch (error) {
      if (route.remote === undefined && !hasCode(error, "REDIS_REFUSED")) throw error;
    }
    return held;
  }

  #judge(lapse: string): Holder {
    const seenAt = this.#lapses.get(lapse) ?? performance.now();
    if (this.#lapses.set(lapse, seenAt).size > MOST_LAPSES)
      this.#lapses.delete(this.#lapses.keys().next().value as string);
    return performance.now() - seenAt < LONGEST_RECOVERY ? "absent" : "dead";
  }
}
