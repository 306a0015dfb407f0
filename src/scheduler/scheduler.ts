import { hostname } from "node:os";
import { randomId } from "../base/ids.js";
import type { Logger } from "../base/logger.js";
import { Service } from "../base/loop.js";
import { keepPromoting } from "../brokers/redis/parked/promotion-loop.js";
import type { Address } from "../redis/address.js";
import { Leadership, type Term } from "../store/leadership/leadership.js";
import type { Shard } from "../store/shard.js";
import { readServerFacts } from "../store/status.js";
import type { Store } from "../store/store.js";
import { campaign } from "./election.js";
import { Conductor } from "./leader/leader.js";
import { Deadlines } from "./loops/deadlines.js";
import { Receipts } from "./loops/receipts.js";
import { Relays } from "./loops/relays.js";
import { audit } from "./loops/silent-steps.js";
import { followStrays } from "./loops/strays.js";
import { watchTargets } from "./loops/unreachable-targets.js";
import { promote } from "./promotion.js";
import { adviceOn } from "./server-advice.js";
import { Roster } from "./shard-assignment.js";

export interface SchedulerOptions {
  readonly store: Store;
  readonly log: Logger;
  readonly lock: Address;
  readonly lease: number;
  readonly lostAfter: number;
  /** If set, the Go workers' own delayed tasks are moved too. This is the queue for those that name none. */
  readonly promoteDelayedTo: string | undefined;
  /** Runs at each start, before the first campaign. */
  prepare(): Promise<void>;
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
    const lockServer = store.connectionTo(lock);
    await lockServer.repeatable((redis) => redis.ping());
    for (const advice of adviceOn(await readServerFacts(store.broker))) log.warn({}, advice);
    await store.pinShards();
    await prepare();
    const name = `${hostname()}:${process.pid}:${randomId(6)}`;
    const roster = new Roster(store.shards, name, lease);
    await roster.refresh();
    const campaigns = [roster.keep(signal, log)];
    const firstRounds = store.shards.map((shard) => {
      const leadership = new Leadership(shard, lockServer, lease);
      const lead = (term: Term, over: AbortController): Promise<void> => this.#lead(shard, term, over);
      return new Promise<void>((onCampaign) =>
        campaigns.push(campaign({ name, store, shard, leadership, roster, lease, log, lead, onCampaign }, signal)),
      );
    });
    await Promise.all(firstRounds);
    return { ended: Promise.all(campaigns) };
  }

  async #lead(shard: Shard, { fence }: Term, term: AbortController): Promise<void> {
    const { store, log, lostAfter, promoteDelayedTo } = this.options;
    this.#terms.set(shard, term.signal);
    const conductor = new Conductor({ store, shard, log, lostAfter, fence, term });
    const [receipts, relays] = [new Receipts(conductor), new Relays(conductor)];
    await Promise.all([
      new Deadlines(conductor, receipts, relays).run(),
      promote(conductor, receipts),
      audit(conductor, receipts),
      watchTargets(conductor, receipts),
      followStrays(conductor, lostAfter),
      shard.index === 0 &&
        promoteDelayedTo !== undefined &&
        keepPromoting(store.broker, store.goKeys, promoteDelayedTo, term.signal, log),
    ]);
    await Promise.all([receipts.ended(), relays.ended()]);
    conductor.spans.close();
  }
}
