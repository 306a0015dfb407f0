// The rule for clock changes: turns the wall times that a cron spec or a recurrence rule names into instants.
import { DAY } from "./duration.js";
import { LAST_INSTANT } from "./instant.js";
import type { Zone } from "./zone.js";

export const NEVER = Number.POSITIVE_INFINITY;
/** Longer than the largest clock change that any zone has had. */
const MARGIN = 2 * DAY;

export interface Pattern {
  /** Whether a wall time that comes twice fires twice, and one that is skipped does not fire. */
  readonly followsRealTime: boolean;
  /** The first matching wall time at or after `from`, or `NEVER`. */
  nextWallTime(from: number): number;
}

/** The first match at or after `from`, supposing that the zone's offset stays as it is at `from`. */
function nextAtThisOffset(pattern: Pattern, zone: Zone, from: number): number {
  const offset = zone.offsetAt(from);
  const change = pattern.followsRealTime ? undefined : zone.changeBetween(from - MARGIN, from);
  if (!change || from >= change.at + Math.abs(change.after - change.before)) {
    return pattern.nextWallTime(from + offset) - offset;
  }
  // The clocks went back. The repeated wall times have already fired once, so the search skips them.
  if (change.after < change.before) return pattern.nextWallTime(change.at + change.before) - offset;
  // The clocks went forward. The skipped wall times fire after the change, alongside the ordinary matches.
  const jumped = pattern.nextWallTime(from + change.before);
  const ordinary = pattern.nextWallTime(from + offset) - offset;
  return jumped < change.at + change.after ? Math.min(jumped - change.before, ordinary) : ordinary;
}

function search(pattern: Pattern, zone: Zone, after: number): number | undefined {
  let from = Math.floor(after) + 1;
  for (;;) {
    const candidate = nextAtThisOffset(pattern, zone, from);
    const change = zone.changeBetween(from, Math.min(candidate, from + MARGIN));
    if (change) from = change.at;
    else if (candidate > LAST_INSTANT) return undefined;
    else if (candidate <= from + MARGIN) return candidate;
    // No earlier wall time matches, so only clock changes near `from` or near the candidate can matter.
    else from = Math.max(from + MARGIN, candidate - MARGIN);
  }
}

const latest = new WeakMap<Pattern, { zone: Zone; after: number; next: number | undefined }>();

/**
 * The first occurrence after `after`. The last answer is cached, since schedules with one pattern fall due together.
 */
export function nextOccurrence(pattern: Pattern, zone: Zone, after: number): number | undefined {
  const known = latest.get(pattern);
  if (known?.zone === zone && known.after === after) return known.next;
  const next = search(pattern, zone, after);
  latest.set(pattern, { zone, after, next });
  return next;
}
