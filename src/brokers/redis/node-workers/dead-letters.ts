// Lists and removes a queue's dead letters, which are stored beside the queue.
import { LIMITS } from "../../../base/limits.js";
import { chunks } from "../../../base/lists.js";
import { protocolOf } from "../../../protocols/index.js";
import type { Route } from "../../../protocols/route.js";
import type { Connection } from "../../../redis/connection.js";
import { pairs } from "../../../redis/reading/scan.js";
import type { DeadLetter } from "../../dead-letter.js";
import type { DeadLetterEntry, DeadLetterQueue } from "../../node-workers.js";
import { keysOfQueue, type QueueKeys, queueScript } from "../keys.js";
import removeDeadLettersLua from "./remove-dead-letters.lua.js";

const REMOVE = queueScript(removeDeadLettersLua, { push: "text?", ids: ["text"] }).returning<
  [dealtWith: number, removed: number]
>();

/** A letter is stored as the length of its list's name, a colon, that name, a line of JSON, and the message. */
function decodeLetter(id: string, at: string, letter: Buffer): DeadLetter {
  const colon = letter.indexOf(":");
  const start = colon + 1 + Number(letter.toString("latin1", 0, colon));
  const cut = letter.indexOf("\n", start);
  const { reason, taskId, task, failures = [] } = JSON.parse(letter.toString("utf8", start, cut)) as DeadLetterEntry;
  const dated = failures.map((failure) => ({ ...failure, at: new Date(failure.at) }));
  return {
    id,
    at: new Date(Number(at)),
    reason,
    taskId,
    task,
    failures: dated,
    message: letter.toString("utf8", cut + 1),
  };
}

export class RedisDeadLetters implements DeadLetterQueue {
  readonly #keys: QueueKeys;

  constructor(
    private readonly connection: Connection,
    private readonly route: Route,
  ) {
    this.#keys = keysOfQueue(route);
  }

  async list(limit: number): Promise<DeadLetter[]> {
    const order = pairs(
      await this.connection.repeatable((redis) => redis.zrevrange(this.#keys.deadOrder, 0, limit - 1, "WITHSCORES")),
    );
    const sizes = await this.connection.repeatable((redis) =>
      Promise.all(order.map(([id]) => redis.hstrlen(this.#keys.dead, id))),
    );
    const [fitting = []] = chunks([...order.keys()], limit, {
      of: (index) => sizes[index] ?? 0,
      max: LIMITS.listingBytes,
    });
    const letters: DeadLetter[] = [];
    for (const part of chunks(order.slice(0, fitting.length), 100)) {
      const texts = await this.connection.repeatable((redis) =>
        redis.hmgetBuffer(this.#keys.dead, ...part.map(([id]) => id)),
      );
      for (const [index, [id, at]] of part.entries())
        if (texts[index]) letters.push(decodeLetter(id, at, texts[index]));
    }
    return letters;
  }

  async remove(ids: readonly string[] | undefined, then: "retry" | "discard"): Promise<number> {
    const { connection } = this;
    const push = then === "retry" ? protocolOf(this.route.protocol).onRedis.push : undefined;
    const all = ids ?? (await connection.repeatable((redis) => redis.zrange(this.#keys.deadOrder, "0", "-1")));
    let count = 0;
    for (let done = 0; done < all.length; ) {
      const args = { base: this.#keys.base, push, ids: all.slice(done, done + 100) };
      const [dealtWith, removed] = await connection.repeatable((redis) => REMOVE.run(redis, args));
      done += dealtWith;
      count += removed;
    }
    return count;
  }
}
