// Shares the shards out evenly among the schedulers that live.
import { sleep } from "../base/async.js";
import type { Logger } from "../base/logger.js";
import { loop } from "../base/loop.js";
import { announceMember } from "../store/leadership/leadership.js";
import type { Shard } from "../store/shard.js";

export class Roster {
  /** Each living scheduler's name and the end of its lease, by name. */
  #members: [name: string, until: number][] = [];

  constructor(
    private readonly shards: readonly [Shard, ...Shard[]],
    private readonly name: string,
    private readonly lease: number,
  ) {}

  /** Who is to lead a shard, if that is somebody else, and the end of their lease. With one shard, whoever leads may stay. */
  rivalFor({ index }: Shard): { name: string; until: number } | undefined {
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
