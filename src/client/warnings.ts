// Warnings about schedules that have been registered, but may not do what was meant.
import type { Logger } from "../base/logger.js";
import { formatDuration } from "../calendar/duration.js";
import type { Store } from "../store/store.js";
import type { Definition } from "../workflow/definition.js";
import type { Registered } from "./types.js";

const CODES_NAMED = 10;

/** Warns if `at` is so long ago that an earlier run would be forgotten. Call only for a schedule about to run. */
export function warningOnPastInstant(
  { timing, policy }: Definition,
  { now, options: { retention } }: Store,
): string | undefined {
  if (timing.at === undefined || timing.at >= now - retention.results || policy.missed === "skip") return undefined;
  return (
    `at is further past than the ${formatDuration(retention.results)} for which an ended code is remembered, ` +
    "so it runs now even if it has run before; to prevent that, set missed: skip"
  );
}

/** Logs a single line, however many of the schedules have a warning. */
export function logWarnings(registered: readonly Registered[], log: Logger): void {
  const warned = registered.filter(({ warning }) => warning !== undefined);
  const codes = warned.slice(0, CODES_NAMED).map(({ code }) => code);
  if (warned[0]?.warning) log.warn({ codes, count: warned.length }, warned[0].warning);
}
