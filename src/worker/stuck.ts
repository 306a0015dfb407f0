// Tracks handlers that keep running after their signal was aborted. They have lost their slots but cannot be stopped.
import type { Logger } from "../base/logger.js";
import type { MetricHooks } from "../base/metric-hooks.js";
import { formatDuration } from "../calendar/duration.js";
import type { Delivery } from "../protocols/delivery.js";
import type { Invoked } from "./invoke.js";
import { GRACE, type Job } from "./job.js";

/** Limits the stuck handlers that are awaited, since each keeps its message held and so adds to every heartbeat. */
const MOST_AWAITED = 1000;

export class StuckHandlers {
  /** One function for each awaited handler, oldest first. Calling it ends the wait for that handler. */
  readonly #awaited = new Set<() => void>();

  constructor(
    private readonly log: Logger,
    private readonly metricHooks: MetricHooks,
  ) {}

  report({ interruption }: Job, { name: task, id }: Delivery): void {
    this.metricHooks.taskAbandoned?.(task);
    this.log.error(
      { task, id, reason: interruption },
      `a handler has not ended ${formatDuration(GRACE)} after its signal was aborted; its slot goes to other tasks, and it may still be running`,
    );
  }

  /** Resolves when the handler finally ends, or to undefined when too many newer handlers are stuck. */
  waitFor(invoked: Promise<Invoked>): Promise<Invoked | undefined> {
    return new Promise((resolve) => {
      const end = (value?: Invoked): void => {
        this.#awaited.delete(end);
        resolve(value);
      };
      void invoked.then(end);
      if (this.#awaited.add(end).size > MOST_AWAITED) this.#awaited.values().next().value?.();
    });
  }
}
