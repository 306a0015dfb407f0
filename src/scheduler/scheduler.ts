// The scheduler service: campaigns for each shard, and runs the leader's loops for the shards that it wins.
import { hostname } from "node:os";
import { randomId } from "../base/ids.js";
import type { Logger } from "../base/logger.js";
import { Service } from "../base/loop.js";
import type { Address } from "../redis/address.js";
import { readServerFacts, setupWarningsFor } from "../redis/server-facts.js";
import { takeOverShard } from "../store/format-1/upgrade.js";
import { Leadership, type Term } from "../store/leadership/leadership.js";
import type { Shard } from "../store/shard.js";
import type { Store } from "../store/store.js";
import { campaign } from "./election.js";
import { Leader } from "./leader/leader.js";
import { type Alerting, sendAlerts } from "./loops/alerts.js";
import { Deadlines } from "./loops/deadlines.js";
import { fireDueSchedules } from "./loops/due-schedules.js";
import { releaseHeldSteps } from "./loops/paused-queues.js";
import { Receipts } from "./loops/receipts.js";
import { Relays } from "./loops/relays.js";
import { watchSilentSteps } from "./loops/silent-steps.js";
import { followStrays } from "./loops/strays.js";
import { Throttles } from "./loops/throttles.js";
import { UnattendedQueues } from "./loops/unattended-queues.js";
import { watchUncalledQueues } from "./loops/uncalled-queues.js";
import { watchTargets } from "./loops/unreachable-targets.js";
import { keepUp } from "./loops/upkeep.js";
import { ShardAssignment } from "./shard-assignment.js";

export interface SchedulerOptions {
  readonly store: Store;
  readonly log: Logger;
  readonly lock: Address;
  readonly lease: number;
  readonly lostAfter: number;
  /**
   * If set, the scheduler also moves workers' parked tasks to their queues when due. Tasks that name no queue go to
   * this one.
   */
  readonly promoteDelayedTo: string | undefined;
  readonly alerting: Alerting;
  /** Runs at each start, before the first campaign. */
  prepare(): Promise<void>;
  /** Work that runs until the scheduler stops. Of all schedulers, only one at a time is told that it leads the first shard. */
  alongside(stopping: AbortSignal, leadsFirstShard: () => boolean): Promise<unknown>;
}

export class SchedulerService extends Service {
  readonly #terms = new Map<Shard, AbortSignal>();

  constructor(private readonly options: SchedulerOptions) {
    super();
  }

  get shardsLed(): number {
    return [...this.#terms.values()].filter((term) => !term.aborted).length;
  }

  get isLeader(): boolean {
    return this.shardsLed > 0;
  }

  protected async begin(signal: AbortSignal): Promise<{ ended: Promise<unknown> }> {
    const { store, log, lock, lease, prepare } = this.options;
    const lockServer = store.connections.get(lock);
    await lockServer.repeatable((redis) => redis.ping());
    for (const advice of setupWarningsFor(await readServerFacts(store.redis))) log.warn({}, advice);
    await store.pinShards();
    // The old release's leader can no longer commit, so there is no need to wait for its lock to expire.
    for (const shard of store.shards)
      if (await takeOverShard(shard)) await lockServer.repeatable((redis) => redis.del(shard.keys.lock));
    await prepare();
    const name = `${hostname()}:${process.pid}:${randomId(6)}`;
    const assignment = new ShardAssignment(store.shards, name, lease);
    await assignment.refresh();
    const campaigns = [assignment.keep(signal, log)];
    const firstRounds = store.shards.map((shard) => {
      const leadership = new Leadership(shard, lockServer, lease, this.options.alerting.topics);
      const lead = (term: Term, over: AbortController): Promise<void> => this.#lead(shard, term, over);
      return new Promise<void>((onCampaign) =>
        campaigns.push(campaign({ name, store, shard, leadership, assignment, lease, log, lead, onCampaign }, signal)),
      );
    });
    await Promise.all(firstRounds);
    const leadsFirstShard = (): boolean => this.#terms.get(store.shards[0])?.aborted === false;
    return { ended: Promise.all([...campaigns, this.options.alongside(signal, leadsFirstShard)]) };
  }

  async #lead(shard: Shard, { fence }: Term, term: AbortController): Promise<void> {
    const { store, log, lostAfter, promoteDelayedTo, alerting } = this.options;
    this.#terms.set(shard, term.signal);
    const leader = new Leader({ store, shard, log, lostAfter, topics: alerting.topics, fence, term });
    const [receipts, relays] = [new Receipts(leader), new Relays(leader)];
    await Promise.all([
      new Deadlines(leader, receipts, relays).run(),
      fireDueSchedules(leader, receipts),
      watchSilentSteps(leader, receipts),
      watchTargets(leader, receipts),
      watchUncalledQueues(leader, receipts),
      new Throttles(leader).run(),
      releaseHeldSteps(leader),
      followStrays(leader),
      keepUp(leader),
      shard.index === 0 && sendAlerts(leader, alerting, fence),
      shard.index === 0 && new UnattendedQueues(leader).run(),
      shard.index === 0 &&
        promoteDelayedTo !== undefined &&
        store.brokers.home.parkedTasks?.keepPromoting(promoteDelayedTo, term.signal, log),
    ]);
    await Promise.all([receipts.ended(), relays.ended()]);
    leader.spans.close();
  }
}
