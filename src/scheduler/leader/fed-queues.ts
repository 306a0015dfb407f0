// Notes the queues that this leader hands steps over to, so that `doctor` can tell when two installations share one.
import { Cache } from "../../base/lists.js";
import { queueIdOf } from "../../brokers/index.js";
import { MINUTE } from "../../calendar/duration.js";
import type { Route } from "../../protocols/route.js";
import { noteFeeding } from "../../store/queues/feeders.js";
import type { Store } from "../../store/store.js";

export class FedQueues {
  readonly #notedAt = new Cache<string, number>(10_000);

  constructor(private readonly store: Store) {}

  /** Does not wait. A note that fails is made again with a later hand-over. */
  note(route: Route, now: number): void {
    const queueId = queueIdOf(route);
    if (now - (this.#notedAt.get(queueId) ?? 0) < MINUTE) return;
    this.#notedAt.set(queueId, now);
    noteFeeding(this.store, route).catch(() => {});
  }
}
