import { hostname } from "node:os";
import { randomId } from "../base/ids.js";
import type { Logger } from "../base/logger.js";
import { Service } from "../base/loop.js";
import type { Address } from "../store/address.js";
import { Leadership, type Term } from "../store/leadership.js";
import { keepPromoting } from "../store/parked-loop.js";
import { readServerFacts } from "../store/status.js";
import type { Store } from "../store/store.js";
import { audit } from "./audit.js";
import { Conductor } from "./conductor.js";
import { Deadlines } from "./deadlines.js";
import { campaign } from "./election.js";
import { promote } from "./promotion.js";
import { Receipts } from "./receipts.js";
import { adviceOn } from "./server-advice.js";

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
  #term: AbortSignal | undefined;

  constructor(private readonly options: SchedulerOptions) {
    super();
  }

  get isLeader(): boolean {
    return this.#term?.aborted === false;
  }

  protected async begin(signal: AbortSignal): Promise<{ ended: Promise<unknown> }> {
    const { store, log, lock, lease, prepare } = this.options;
    const lockServer = store.connectionTo(lock);
    await lockServer.repeatable((redis) => redis.ping());
    for (const advice of adviceOn(await readServerFacts(store.shard.connection))) log.warn({}, advice);
    await prepare();
    const leadership = new Leadership(store.shard, lockServer, lease);
    const name = `${hostname()}:${process.pid}:${randomId(6)}`;
    return new Promise((resolve) => {
      const onCampaign = (): void => queueMicrotask(() => resolve({ ended }));
      const lead = (term: Term, over: AbortController): Promise<unknown> => this.#lead(term, over);
      const ended = campaign({ name, store, leadership, lease, log, lead, onCampaign }, signal);
    });
  }

  async #lead({ fence }: Term, term: AbortController): Promise<void> {
    const { store, log, lostAfter, promoteDelayedTo } = this.options;
    this.#term = term.signal;
    const conductor = new Conductor({ store, log, lostAfter, fence, term });
    const receipts = new Receipts(conductor);
    await Promise.all([
      new Deadlines(conductor, receipts).run(),
      promote(conductor, receipts),
      audit(conductor, receipts),
      promoteDelayedTo !== undefined &&
        keepPromoting(store.shard.connection, store.goKeys, promoteDelayedTo, term.signal, log),
    ]);
    await receipts.ended();
  }
}
