// Handlers that have gone on after their signal was aborted. They have lost their slots, and cannot be stopped.
import type { Logger } from "../base/logger.js";
import type { Probes } from "../base/metric-hooks.js";
import { formatDuration } from "../calendar/duration.js";
import type { Delivery } from "../protocols/delivery.js";
import type { Invoked } from "./invoke.js";
import { GRACE, type Job } from "./job.js";

/** Each keeps its message in the worker's hands, and so in every heartbeat. */
const MOST_AWAITED = 1000;

export class StuckHandlers {
  /** Each ends the wait for one handler, oldest first. */
  readonly #awaited = new Set<() => void>();

  constructor(
    private readonly log: Logger,
    private readonly probes: Probes,
  ) {}

  report({ interruption }: Job, { name: task, id }: Delivery): void {
    this.probes.taskAbandoned?.(task);
    this.log.error(
      { task, id, reason: interruption },
      `a handler has not ended ${formatDuration(GRACE)} after its signal was aborted; its slot goes to other tasks, and it may still be running`,
    );
  }

  /** Resolves when the handler ends after all, or to undefined when too many later ones are stuck. */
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
