// Hands messages over to a queue that a commit cannot reach: on another database or server, or in another slot.
// The commit adds them to a stream, and a mark beside the queue tells which of its entries have been pushed.

import type { Redis } from "ioredis";
import { SharedTurns } from "../base/async.js";
import { hasCode } from "../base/errors.js";
import { randomId } from "../base/ids.js";
import { markWithdrawn } from "../brokers/redis/withdrawal/marks.js";
import { protocolOf } from "../protocols/index.js";
import { ENDS, type Protocol, type Route } from "../protocols/protocol.js";
import { tokenText } from "../protocols/tokens.js";
import { shareServer } from "../redis/address.js";
import type { Connection } from "../redis/connection.js";
import { primaryOf } from "../redis/dial.js";
import { outboxKey, type QueueKeys, queueKeys, receiptsName } from "./keys.js";
import { Script } from "./script.js";
import type { Shard } from "./shard.js";

const RELAY = new Script<string[]>("relay");
const READ = new Script<[entries: Entry[], hasMore: 0 | 1]>("outbox");
const BATCH = 250;

/** One list of one target. This shape is stored. */
export interface Outbox {
  readonly route: Route;
  readonly list: string;
}

type Entry = [id: string, epoch: string, message: string];

const epochs = new WeakMap<object, string>();

/**
 * A stream's ids only rise while its server forgets nothing, and those of two stores have no order at all. So each
 * entry names the link on which it was written, and each such epoch has a mark of its own.
 */
export function epochOf(redis: Redis, shard: Shard): string {
  const node = primaryOf(redis, shard.keys.base);
  const link = node.stream ?? node;
  if (!epochs.has(link)) epochs.set(link, randomId(12));
  return epochs.get(link) as string;
}

export async function readOutboxes({ connection, keys }: Shard): Promise<Outbox[]> {
  return (await connection.repeatable((redis) => redis.smembers(keys.outboxes))).map(
    (text) => JSON.parse(text) as Outbox,
  );
}

class Relay {
  readonly #key: string;
  readonly #queue: QueueKeys;
  readonly #protocol: Protocol;

  constructor(
    private readonly shard: Shard,
    private readonly outbox: Outbox,
  ) {
    this.#key = outboxKey(shard.keys, outbox.route, outbox.list);
    this.#protocol = protocolOf(outbox.route.protocol);
    this.#queue = queueKeys(this.#protocol.listOf(outbox.route, {}));
  }

  async *pages(): AsyncGenerator<Entry[]> {
    for (let from = "-"; ; ) {
      // If a failover could still undo an entry, its occurrence would be sent again under another id.
      const [entries, hasMore] = await this.shard.connection.durably(
        this.#key,
        (redis) => READ.run(redis, [this.#key], [from, BATCH]),
        ([found]) => found.length > 0,
      );
      if (entries.length > 0) yield entries;
      if (!hasMore) return;
      from = `(${entries.at(-1)?.[0]}`;
    }
  }

  /** Entries lie oldest first, so if any is of the release that needs a binding, the first is. */
  async #bind(target: Connection, [first]: readonly Entry[]): Promise<void> {
    const { shard, outbox } = this;
    if (!first || !this.#protocol.bindingFor) return;
    if (!shard.id) await shard.readClock();
    const binding = this.#protocol.bindingFor(first[2], outbox.route, receiptsName(shard, "celery", outbox.route));
    if (binding) await target.once((redis) => redis.sadd(...binding));
  }

  async push(target: Connection, entries: readonly Entry[]): Promise<void> {
    const { family } = this.#protocol;
    // After an outage of the target, entries may be older than a cancel that could not reach it.
    await target.once(async () => {});
    await this.#markCanceled(target, entries);
    await this.#bind(target, entries);
    await this.#offer(target, entries, ENDS[family].push);
    await this.#remove(entries.map(([id]) => id));
  }

  async dropCalledOff(target: Connection, entries: readonly Entry[]): Promise<void> {
    await this.#remove(await this.#offer(target, entries, ""));
  }

  async drop(tokens: ReadonlySet<string>, entries: readonly Entry[]): Promise<void> {
    const isDoomed = ([, , message]: Entry): boolean => {
      const { token } = this.#protocol.readDelivery(message, this.outbox.route);
      return token !== undefined && tokens.has(tokenText(token));
    };
    await this.#remove(entries.filter(isDoomed).map(([id]) => id));
  }

  async #markCanceled(target: Connection, entries: readonly Entry[]): Promise<void> {
    const { connection, keys } = this.shard;
    if ((await connection.repeatable((redis) => redis.exists(keys.cancels))) === 0) return;
    const runs = entries.flatMap(([, , message]) => {
      const { token, headers } = this.#protocol.readDelivery(message, this.outbox.route);
      return token ? [{ id: token.runId, code: String(headers.carillon_code) }] : [];
    });
    const scores = await connection.repeatable((redis) =>
      Promise.all(runs.map(({ id, code }) => redis.zscore(keys.closing(code), id))),
    );
    const canceled = runs.filter((_, index) => scores[index] !== null);
    await markWithdrawn(
      target,
      this.#queue,
      canceled.map(({ id }) => [id, "*", 1]),
    );
  }

  #offer(target: Connection, entries: readonly Entry[], push: string): Promise<string[]> {
    const { list } = this.outbox;
    const isSameServer = shareServer(target.address, this.shard.connection.address);
    const args = [this.#key, push, isSameServer ? "1" : ""].concat(...entries);
    return target.durably(list, (redis) => RELAY.run(redis, [this.#queue.base, list], args));
  }

  async #remove(ids: readonly string[]): Promise<void> {
    if (ids.length > 0) await this.shard.connection.repeatable((redis) => redis.xdel(this.#key, ...ids));
  }
}

/** Moves all that is in the outbox now. Any number of callers may at once, leaders or not. */
export async function relay(shard: Shard, outbox: Outbox, reach: (route: Route) => Connection): Promise<void> {
  const mover = new Relay(shard, outbox);
  for await (const entries of mover.pages()) await mover.push(reach(outbox.route), entries);
}

/** Removes the messages with these tokens, for a target that cannot be asked which have been called off. */
export async function dropFromOutbox(shard: Shard, outbox: Outbox, tokens: ReadonlySet<string>): Promise<void> {
  const mover = new Relay(shard, outbox);
  for await (const entries of mover.pages()) await mover.drop(tokens, entries);
}

const purges = new SharedTurns<undefined, void>();

/** Leaves no message in the outbox that has been called off, even if its queue can take nothing. */
export function purge(shard: Shard, outbox: Outbox, reach: (route: Route) => Connection): Promise<void> {
  return purges.join(shard, outboxKey(shard.keys, outbox.route, outbox.list), undefined, async () => {
    try {
      await relay(shard, outbox, reach);
    } catch (error) {
      if (!hasCode(error, "REDIS_REFUSED")) throw error;
      const mover = new Relay(shard, outbox);
      for await (const entries of mover.pages()) await mover.dropCalledOff(reach(outbox.route), entries);
    }
  });
}
