// Works out a schedule's next occurrence when it is registered, perhaps in place of an older definition.
import { intervalOf, isRecurring, leadOf, seriesOf, type Timing } from "./timing.js";

export interface Predecessor {
  readonly timing: Timing;
  /** Its next occurrence, if it has one. */
  readonly due: number | undefined;
  /** The latest occurrence that was dealt with under this code. */
  readonly last: number | undefined;
}

/** A fixed instant, a wait from the moment of writing, or the first occurrence after `now`, which `now` decides. */
export type Placement =
  { readonly at: number | undefined } | { readonly lead: number } | { readonly next: number | undefined };

export function place(timing: Timing, code: string, old: Predecessor | undefined, now: number): Placement {
  const last = old?.last ?? Number.NEGATIVE_INFINITY;
  if (timing.at !== undefined) return { at: timing.at > last ? timing.at : undefined };
  const lead = leadOf(timing, code);
  if (old?.due !== undefined && isRecurring(old.timing) && isRecurring(timing)) {
    const isSame =
      lead === undefined
        ? old.timing.cron === timing.cron && old.timing.timezone === timing.timezone
        : lead === intervalOf(old.timing, code);
    // An occurrence that is due goes out as it would have with a leader at hand. The new timing follows it.
    if (isSame || old.due <= now) return { at: old.due };
  }
  return lead === undefined ? { next: seriesOf(timing, code, now)(Math.max(now, last)) } : { lead };
}
