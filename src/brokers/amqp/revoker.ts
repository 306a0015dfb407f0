// Tells workers to drop cancelled tasks. AMQP cannot take a message off a queue, so this is all that a cancel can do.
//
// A broadcast reaches only the workers that are running. So the ids are also kept in the store, and the leader gives them
// to each worker that starts and asks.
import type { Channel, Message } from "amqplib";
import { sleep } from "../../base/async.js";
import { digest, OWN_KEY_PREFIX } from "../../base/ids.js";
import { chunks } from "../../base/lists.js";
import { bufferOf } from "../../base/text.js";
import { DAY, SECOND } from "../../calendar/duration.js";
import type { AmqpRevocation } from "../../protocols/protocol.js";
import type { Connection } from "../../redis/connection.js";
import type { AmqpAddress } from "./address.js";
import { amqpMessageOf } from "./inbox.js";
import { isNotFound, type Link, quieted } from "./link.js";

/** Celery itself remembers no more than this many. */
const KEPT = { count: 50_000, time: 7 * DAY };
const IDS_AT_A_TIME = 1000;

export class Revoker {
  readonly #exchange: string;
  readonly #key: string;

  /** `link` must be one that publishes, since an alarm blocks it. */
  constructor(
    { route, nodes }: AmqpAddress,
    private readonly link: Link,
    private readonly store: Connection,
    private readonly revocation: AmqpRevocation,
  ) {
    this.#exchange = revocation.exchangeOf(route);
    // The hosts are left out, since processes may know one server by different names. An id from another server
    // does no harm.
    this.#key = `${OWN_KEY_PREFIX}revoked:${digest(`${nodes[0]?.vhost} ${this.#exchange}`)}`;
  }

  /** This does not fail if the server is down or blocked, since the leader revokes the tasks again until they have ended. */
  async revoke(taskIds: readonly string[]): Promise<void> {
    for (const ids of chunks(taskIds, IDS_AT_A_TIME)) await this.#remember(ids).catch(() => {});
    // The first message after an alarm is what makes the server block the link, so this waits only briefly.
    const sent = new AbortController();
    void this.#broadcast(taskIds)
      .catch(() => {})
      .finally(() => sent.abort());
    await sleep(SECOND, sent.signal);
  }

  /** Answers the workers that start, until the signal is aborted. */
  async keepAnswering(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      // A failure here is one of the link, which the inbox reports.
      await this.#answerUntilClosed(signal).catch(() => {});
      await sleep(SECOND / 4, signal);
    }
  }

  async #remember(ids: readonly string[]): Promise<void> {
    const now = Date.now();
    await this.store.repeatable((redis) =>
      Promise.all([
        redis.zadd(this.#key, ...ids.flatMap((id) => [now, id])),
        redis.zremrangebyscore(this.#key, 0, now - KEPT.time),
        redis.zremrangebyrank(this.#key, 0, -KEPT.count - 1),
        redis.pexpire(this.#key, KEPT.time),
      ]),
    );
  }

  async #broadcast(taskIds: readonly string[]): Promise<void> {
    if (taskIds.length === 0 || this.link.isDown || this.link.blockedBy !== undefined) return;
    await this.link.briefly(async (channel) => {
      await channel.checkExchange(this.#exchange);
      for (const ids of chunks(taskIds, IDS_AT_A_TIME)) {
        const { body, ...properties } = this.revocation.revoke(ids);
        channel.publish(this.#exchange, "", bufferOf(body), properties);
      }
    });
  }

  #readIds(): Promise<string[]> {
    return this.store.repeatable((redis) => redis.zrange(this.#key, "0", "-1"));
  }

  async #answerUntilClosed(signal: AbortSignal): Promise<void> {
    // The workers declare the exchange in just this way. If theirs exists, it is used as it is.
    await this.link
      .briefly((channel) => channel.checkExchange(this.#exchange))
      .catch((error: unknown) =>
        isNotFound(error)
          ? this.link.briefly((channel) => channel.assertExchange(this.#exchange, "fanout", { durable: false }))
          : Promise.reject(error),
      );
    const channel = quieted(await (await this.link.connection()).createChannel());
    const closed = new Promise((resolve) => channel.on("close", () => resolve(undefined)));
    const close = (): void => void channel.close().catch(() => {});
    signal.addEventListener("abort", close);
    try {
      const { queue } = await channel.assertQueue("", { exclusive: true, autoDelete: true, durable: false });
      await channel.bindQueue(queue, this.#exchange, "");
      await channel.consume(
        queue,
        (message) => void (message ? this.#answer(channel, message).catch(() => {}) : close()),
        { noAck: true },
      );
      if (!signal.aborted) await closed;
    } finally {
      signal.removeEventListener("abort", close);
      close();
    }
  }

  async #answer(channel: Channel, message: Message): Promise<void> {
    const question = this.revocation.readQuestion(amqpMessageOf(message));
    const ids = question ? await this.#readIds() : [];
    if (!question || ids.length === 0) return;
    const { body, ...properties } = question.answer(ids);
    channel.publish(question.exchange, question.routingKey, bufferOf(body), properties);
  }
}
