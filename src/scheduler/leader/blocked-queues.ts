// Tracks the queues on the store's own Redis that cannot take a message. Pushing to one would fail a whole commit, so
// its steps wait until the queue has been mended. The operator sees such queues in `status`.
import type { Logger } from "../../base/logger.js";
import type { Broker } from "../../brokers/broker.js";
import type { Committer } from "./batch.js";

export class BlockedQueues {
  readonly #destinations = new Set<string>();

  constructor(
    private readonly committer: Committer,
    private readonly broker: Broker,
    private readonly log: Logger,
  ) {}

  has(destination: string): boolean {
    return this.#destinations.has(destination);
  }

  /** Takes over a queue that an earlier leader listed as blocked. */
  adopt(destination: string): void {
    this.#destinations.add(destination);
  }

  /** Checks the destinations, and blocks each one that cannot take a message. */
  async blockUnusable(destinations: readonly string[]): Promise<void> {
    const batch = this.committer.newBatch();
    for (const [index, obstacle] of (await this.broker.findObstacles(destinations)).entries()) {
      const queue = destinations[index] as string;
      if (obstacle === undefined || this.has(queue)) continue;
      const reason = `${obstacle}, and the steps that wait are sent`;
      this.#destinations.add(queue);
      this.log.error({ queue, reason }, "cannot push to a queue");
      batch.commit.note("queue", queue, reason);
    }
    await this.committer.commit(batch);
  }

  async unblockMended(): Promise<void> {
    if (this.#destinations.size === 0) return;
    const destinations = [...this.#destinations];
    const obstacles = await this.broker.findObstacles(destinations);
    const batch = this.committer.newBatch();
    const mended = destinations.filter((_, index) => obstacles[index] === undefined);
    for (const queue of mended) batch.commit.note("queue", queue, undefined);
    await this.committer.commit(batch);
    for (const queue of mended) {
      this.#destinations.delete(queue);
      this.log.info({ queue }, "the queue has been mended; sending what waited for it");
    }
  }
}
