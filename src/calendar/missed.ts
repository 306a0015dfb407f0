// Decides which overdue occurrences are sent, without walking through all of them.
import type { Series } from "./timing.js";

export type MissedPolicy = "once" | "skip" | "all";

export const DEFAULT_GRACE = 60_000;
const MOST_CAUGHT_UP = 100;

export interface CatchUp {
  /** The occurrences to send now, oldest first. */
  readonly send: number[];
  /** The first and last of the occurrences that are dropped. */
  readonly dropped: { readonly from: number; readonly to: number } | undefined;
  /** The next occurrence after those sent or dropped. It may be due already, if `most` cut `send` short. */
  readonly next: number | undefined;
}

/**
 * The last occurrence before `before`, where `first` is known to be an occurrence before it. Searches backwards in
 * growing steps, then bisects.
 */
export function lastBefore(series: Series, first: number, before: number): number {
  const follower = (instant: number): number | undefined => {
    const next = series(instant);
    return next !== undefined && next < before ? next : undefined;
  };
  let known = first;
  let empty = before - 1;
  for (let reach = 1000; before - reach > first && known === first; reach *= 4) {
    const found = follower(before - reach);
    if (found === undefined) empty = before - reach;
    else known = found;
  }
  while (known < empty && follower(known) !== undefined) {
    const middle = Math.floor((known + empty) / 2);
    const found = follower(middle);
    if (found === undefined) empty = middle;
    else known = found;
  }
  return known;
}

/** `due` is the schedule's next occurrence, at or before `now`. At most `most` are sent at a time. */
export function catchUp(
  series: Series,
  {
    due,
    now,
    most,
    firesAt = (occurrence) => occurrence,
  }: { due: number; now: number; most: number; firesAt?: (occurrence: number) => number },
  { missed = "once", grace = DEFAULT_GRACE }: { missed?: MissedPolicy; grace?: number },
): CatchUp {
  let next: number | undefined = due;
  let dropped: CatchUp["dropped"];
  if (due < now - grace) {
    let boundary = now - grace;
    next = series(boundary - 1);
    const laterIsDue = next !== undefined && next <= now;
    const kept = missed === "all" ? MOST_CAUGHT_UP : Number(missed === "once" && !laterIsDue);
    for (let count = 0; count < kept && boundary > due; count++) {
      boundary = lastBefore(series, due, boundary);
      next = boundary;
    }
    if (boundary > due) dropped = { from: due, to: lastBefore(series, due, boundary) };
  }
  const send: number[] = [];
  for (; next !== undefined && firesAt(next) <= now && send.length < most; next = series(next)) send.push(next);
  return { send, dropped, next };
}
