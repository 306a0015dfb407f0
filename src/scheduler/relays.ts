// The loops that empty the outboxes: one each, so that a target that is down delays only its own work.

import { Alarm } from "../base/async.js";
import { hasCode } from "../base/errors.js";
import { loop } from "../base/loop.js";
import { outboxKey } from "../store/keys.js";
import { type Outbox, readOutboxes, relay } from "../store/outbox.js";
import type { Conductor } from "./conductor.js";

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

  #wake(outbox: Outbox): void {
    const { shard, store, signal, log } = this.conductor;
    const key = outboxKey(shard.keys, outbox.route, outbox.list);
    if (!this.#loops.has(key)) {
      const alarm = new Alarm();
      const ended = loop(`relaying to ${JSON.stringify(outbox.route.queue)}`, signal, log, async () => {
        await relay(shard, outbox, (route) => store.reach(route)).catch(async (error: unknown) => {
          if (hasCode(error, "REDIS_REFUSED") && outbox.route.remote === undefined)
            await this.conductor.blockUnusable([outbox.list]);
          throw error;
        });
        await alarm.sleep(LOOK_AGAIN, signal);
      });
      this.#loops.set(key, { alarm, ended });
    }
    this.#loops.get(key)?.alarm.ring();
  }
}
