// The messages that Node workers have given up on, beside their queue.
import { LIMITS } from "../../../base/limits.js";
import { chunks } from "../../../base/lists.js";
import type { PastFailure } from "../../../protocols/delivery.js";
import { protocolOf } from "../../../protocols/index.js";
import { ENDS, type Route } from "../../../protocols/protocol.js";
import type { Connection } from "../../../redis/connection.js";
import { pairs } from "../../../store/catalog.js";
import { type QueueKeys, queueKeys } from "../../../store/keys.js";
import type { DeadLetter } from "../../../store/reports.js";
import { Script } from "../../../store/script.js";

const REMOVE = new Script<[dealtWith: number, removed: number]>("dead-letters");

/** This shape is stored. */
export interface Burial {
  readonly reason: string;
  readonly taskId?: string;
  readonly task?: string;
  readonly failures?: readonly PastFailure[];
}

/** The list's name after its length, then a line of JSON, then the message. */
function decodeLetter(id: string, at: string, letter: Buffer): DeadLetter {
  const colon = letter.indexOf(":");
  const start = colon + 1 + Number(letter.toString("latin1", 0, colon));
  const cut = letter.indexOf("\n", start);
  const { reason, taskId, task, failures = [] } = JSON.parse(letter.toString("utf8", start, cut)) as Burial;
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

export class DeadLetterStore {
  readonly #keys: QueueKeys;

  constructor(
    private readonly connection: Connection,
    private readonly route: Route,
  ) {
    this.#keys = queueKeys(protocolOf(route.protocol).listOf(route, {}));
  }

  /** Fewer than `limit` if they are large. */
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

  /** Without ids, all that are there now. Returns how many it found. */
  async remove(ids: readonly string[] | undefined, then: "retry" | "discard"): Promise<number> {
    const { connection } = this;
    const push = then === "retry" ? ENDS[protocolOf(this.route.protocol).family].push : "";
    const all = ids ?? (await connection.repeatable((redis) => redis.zrange(this.#keys.deadOrder, "0", "-1")));
    let count = 0;
    for (let done = 0; done < all.length; ) {
      const args = [push, ...all.slice(done, done + 100)];
      const [dealtWith, removed] = await connection.repeatable((redis) => REMOVE.run(redis, [this.#keys.base], args));
      done += dealtWith;
      count += removed;
    }
    return count;
  }
}
