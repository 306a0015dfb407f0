// The loop that lists in `status` each queue on which messages wait while nobody takes them.
import { sleep } from "../../base/async.js";
import { quote } from "../../base/errors.js";
import { chunks } from "../../base/lists.js";
import { loop } from "../../base/loop.js";
import type { QueueLook } from "../../brokers/broker.js";
import { queueIdOf } from "../../brokers/index.js";
import { MINUTE } from "../../calendar/duration.js";
import { protocolOf } from "../../protocols/index.js";
import type { Route } from "../../protocols/route.js";
import { hasStepsOut, standsStill } from "../../store/queues/attendance.js";
import { readUsedQueues } from "../../store/runs/summaries.js";
import { targetText } from "../../workflow/definition.js";
import type { Leader } from "../leader/leader.js";

/** A restart of the workers may take this long. */
const PATIENCE = MINUTE;
/** Workers that hold steps may only be busy, and are given this many times as long. */
const WHILE_BUSY = 15;
const LOOKS_PER_PATIENCE = 6;
const QUEUES_AT_A_TIME = 20;

interface Watch {
  readonly look: QueueLook;
  /** Since when the queue has stood still. */
  readonly since: number;
  /** When the workers were last found to hold steps. */
  readonly busyAt?: number;
}

export class UnattendedQueues {
  #watches = new Map<string, Watch>();
  /** A queue is listed before its steps are given up as lost. */
  readonly #patience: number;

  constructor(private readonly leader: Leader) {
    this.#patience = Math.min(PATIENCE, leader.lostAfter / 2);
  }

  /** Only the first shard's leader runs this, for the queues of all shards. */
  run(): Promise<void> {
    const { notices, signal, log } = this.leader;
    return loop("watching the queues", signal, log, async () => {
      await sleep(Math.max(250, this.#patience / LOOKS_PER_PATIENCE), signal);
      if (signal.aborted) return;
      const [queues, watches] = [await this.#queuesToWatch(), new Map<string, Watch>()];
      for (const name of notices.namesOf("unattended")) if (!queues.has(name)) await notices.lift("unattended", name);
      for (const some of chunks([...queues], QUEUES_AT_A_TIME)) {
        const looks = some.map(async ([name, [target, route]]) => {
          // A broker that fails is reported by other loops.
          const watch = await this.#check(name, target, route).catch(() => undefined);
          if (watch) watches.set(name, watch);
        });
        await Promise.all(looks);
      }
      this.#watches = watches;
    });
  }

  /** By the name under which each is listed. No broker is asked while no step is open. */
  async #queuesToWatch(): Promise<Map<string, [target: string, route: Route]>> {
    const { store, pauses } = this.leader;
    const open = await Promise.all(
      store.shards.map(({ keys }) => store.redis.repeatable((redis) => redis.exists(keys.timers))),
    );
    const used = open.includes(1) ? await readUsedQueues(store.shards) : [];
    return new Map(
      used
        .filter(
          ([, route]) =>
            !protocolOf(route.protocol).habits.isCalledByLeader && !pauses.current.paused.has(queueIdOf(route)),
        )
        .map((entry) => [`${entry[1].queue} (${entry[1].protocol}${entry[0] && `, ${entry[0]}`})`, entry]),
    );
  }

  async #check(name: string, target: string, route: Route): Promise<Watch | undefined> {
    const { store, shard, notices } = this.leader;
    const broker = store.brokers.find(route);
    if (!broker?.queues || broker.isDown) return undefined;
    const [look, now, before] = [await broker.queues.look(route), shard.clock.now, this.#watches.get(name)];
    if (!standsStill(before?.look ?? look, look)) {
      await notices.lift("unattended", name);
      return { look, since: now };
    }
    const watch = { since: now, ...before, look };
    if (now - (watch.busyAt ?? watch.since) < this.#patience) return watch;
    const mayBeBusy = look.isRead === undefined && now - watch.since < WHILE_BUSY * this.#patience;
    if (mayBeBusy && (await hasStepsOut(store, route))) return { ...watch, busyAt: now };
    const cure = look.isRead === false ? "start a worker for it" : "its workers are down, or all busy";
    await notices.raise(
      "unattended",
      name,
      `nobody takes from the queue ${quote(route.queue)} of ${targetText(target)}; ${cure}`,
    );
    return { ...watch, busyAt: now };
  }
}
