// Warns when the event loop was blocked for long enough to endanger the worker's lease.
import type { Logger } from "../base/logger.js";
import { formatDuration } from "../calendar/duration.js";

/** Watches until `signal` is aborted. `tasks` returns the names of the running tasks, for the warning. */
export function watchForStalls(lease: number, tasks: () => string[], log: Logger, signal: AbortSignal): void {
  const interval = Math.min(1000, lease / 4);
  let lastTick = performance.now();
  const timer = setInterval(() => {
    const stall = Math.round(performance.now() - lastTick - interval);
    lastTick = performance.now();
    if (stall < lease / 2) return;
    log.warn(
      { milliseconds: stall, tasks: tasks() },
      `the event loop was blocked, or the process frozen; after its lease of ${formatDuration(lease)} other workers run its tasks again, so move long computations to a thread or lengthen the lease`,
    );
  }, interval).unref();
  signal.addEventListener("abort", () => clearInterval(timer));
}
