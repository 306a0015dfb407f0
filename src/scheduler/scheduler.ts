import { hostname } from "node:os";
import { randomId } from "../base/ids.js";
import type { Logger } from "../base/logger.js";
import { Service } from "../base/loop.js";
import { FAMILIES } from "../protocols/index.js";
import type { Address } from "../store/address.js";
import { Leadership, type Term } from "../store/leadership.js";
import { readServerFacts } from "../store/status.js";
import type { Store } from "../store/store.js";
import { Conductor } from "./conductor.js";
import { Deadlines } from "./deadlines.js";
import { campaign } from "./election.js";
import { promote } from "./promotion.js";
import { ReceiptReader } from "./receipts.js";
import { adviceOn } from "./server-advice.js";

export interface SchedulerOptions {
  readonly store: Store;
  readonly log: Logger;
  readonly lock: Address;
  readonly lease: number;
  readonly lostAfter: number;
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

  #lead({ fence }: Term, term: AbortController): Promise<unknown> {
    const { store, log, lostAfter } = this.options;
    this.#term = term.signal;
    const conductor = new Conductor({ store, log, lostAfter, fence, term });
    const readers = [...FAMILIES.values()].map((protocol) => new ReceiptReader(conductor, protocol));
    return Promise.all([
      new Deadlines(conductor, readers).run(),
      promote(conductor),
      ...readers.map((reader) => reader.run()),
    ]);
  }
}
