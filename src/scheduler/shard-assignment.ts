// Divides the shards evenly among the live schedulers.
import { sleep } from "../base/async.js";
import type { Logger } from "../base/logger.js";
import { loop } from "../base/loop.js";
import { announceMember } from "../store/leadership/members.js";
import type { Shard } from "../store/shard.js";

export class ShardAssignment {
  /** Each live scheduler's name and the end of its lease, sorted by name. */
  #members: [name: string, until: number][] = [];

  constructor(
    private readonly shards: readonly [Shard, ...Shard[]],
    private readonly name: string,
    private readonly lease: number,
  ) {}

  /**
   * The scheduler that a shard is assigned to and the end of its lease, or undefined if that is this scheduler. A
   * single shard is never assigned, so its current leader stays.
   */
  otherLeaderFor({ index }: Shard): { name: string; until: number } | undefined {
    const [name, until = 0] = this.#members[index % this.#members.length] ?? [];
    return name === undefined || name === this.name ? undefined : { name, until };
  }

  async refresh(lease = this.lease): Promise<void> {
    if (this.shards.length === 1) return;
    this.#members = (await announceMember(this.shards[0], this.name, lease)).sort(([one], [other]) =>
      one < other ? -1 : 1,
    );
  }

  async keep(signal: AbortSignal, log: Logger): Promise<void> {
    if (this.shards.length === 1) return;
    await loop("keeping the list of schedulers", signal, log, async () => {
      await sleep(this.lease / 3, signal);
      if (!signal.aborted) await this.refresh();
    });
    if (this.shards[0].connection.isReady) await this.refresh(0).catch(() => {});
  }
}
