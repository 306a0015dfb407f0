// The loops that empty the outboxes: one each, so that a target that is down delays only its own work.

import { Alarm } from "../../base/async.js";
import { hasCode, quote } from "../../base/errors.js";
import { loop } from "../../base/loop.js";
import { outboxKey } from "../../store/keys.js";
import { type Outbox, readOutboxes, relay } from "../../store/outbox.js";
import type { Conductor } from "../leader/leader.js";

/** In case a commit's reply was lost, or an earlier leader's commit came late. */
const LOOK_AGAIN = 1000;

export class Relays {
  readonly #loops = new Map<string, { alarm: Alarm; ended: Promise<void> }>();

  constructor(private readonly conductor: Conductor) {
    conductor.onOutbox = (outbox) => this.#wake(outbox);
  }

  async recall(): Promise<void> {
    for (const outbox of await readOutboxes(this.conductor.shard)) this.#wake(outbox);
  }

  /** For when the term is over. */
  async ended(): Promise<void> {
    for (const { ended } of this.#loops.values()) await ended;
  }

  /** If Redis refuses, as when it is full, the operator finds that in `status`. */
  async #empty(outbox: Outbox): Promise<void> {
    const { shard, store, notices } = this.conductor;
    const { remote } = outbox.route;
    const name = `${remote}:${outbox.list}`;
    try {
      await relay(shard, outbox, (route) => store.reach(route));
    } catch (error) {
      if (!hasCode(error, "REDIS_REFUSED")) throw error;
      if (remote === undefined) await this.conductor.blockUnusable([outbox.list]);
      else await notices.raise("store", name, `the target ${quote(remote)} takes no messages: ${error.message}`);
      throw error;
    }
    await notices.lift("store", name);
  }

  #wake(outbox: Outbox): void {
    const { shard, signal, log } = this.conductor;
    const key = outboxKey(shard.keys, outbox.route, outbox.list);
    if (!this.#loops.has(key)) {
      const alarm = new Alarm();
      const ended = loop(`relaying to ${JSON.stringify(outbox.route.queue)}`, signal, log, async () => {
        await this.#empty(outbox);
        await alarm.sleep(LOOK_AGAIN, signal);
      });
      this.#loops.set(key, { alarm, ended });
    }
    this.#loops.get(key)?.alarm.ring();
  }
}
